package dcp

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/config"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/wire"
	"github.com/settee/settee/messages"
)

const (
	// pollInterval is how often a follower measures its lag and asks again for
	// the streams that it lacks. The answers also show that the source is alive.
	pollInterval = 500 * time.Millisecond
	// sourceTimeout is how long the source may be silent.
	sourceTimeout = 15 * time.Second

	firstRedial   = 50 * time.Millisecond
	longestRedial = 2 * time.Second

	// followerFlags ask for everything that an item has.
	followerFlags = protocol.OpenXattrs | protocol.OpenDeleteTimes | protocol.OpenDeletedUserXattrs
)

// follower keeps a bucket's replica vbuckets connected to its source.
type follower struct {
	roster *messages.Roster
	source *config.Source
	// name is the same across redials, so that the source drops a dead connection.
	name      string
	measuring bool
}

type poll struct{}

// Follow replicates the source that the bucket's configuration names, and
// reconnects as often as it takes, until ctx ends.
func Follow(ctx context.Context, roster *messages.Roster) {
	f := &follower{roster: roster, source: roster.Config.Load().ReplicaOf, name: "settee-replica-" + rand.Text()[:8]}
	defer roster.Replica.Store(nil)
	status := messages.ReplicaStatus{Source: f.source.Address}
	for wait := firstRedial; ; wait = min(2*wait, longestRedial) {
		roster.Replica.Store(new(status))
		err := f.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		last := *roster.Replica.Load()
		if last.Connected && time.Since(last.Since) > longestRedial {
			wait = firstRedial
		}
		if err.Error() != status.Error {
			roster.Log.Warn("cannot follow the source, and will keep trying", "address", f.source.Address, "error", err)
		}
		status = last
		status.Connected, status.Error = false, err.Error()
		roster.Replica.Store(new(status))
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (f *follower) dial(ctx context.Context) (*wire.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	opts := wire.Options{
		Address: f.source.Address, Agent: f.name, User: f.source.User, Password: string(f.source.Password), Bucket: f.source.Bucket,
		Features: []protocol.Feature{protocol.FeatureXError, protocol.FeatureXattr, protocol.FeatureJSON, protocol.FeatureCollections, protocol.FeatureSelectBucket},
	}
	if f.source.TLS {
		opts.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if f.source.CAFile != "" {
		pem, err := os.ReadFile(f.source.CAFile)
		if err != nil {
			return nil, err
		}
		if opts.TLS.RootCAs = x509.NewCertPool(); !opts.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", f.source.CAFile)
		}
	}
	return wire.Dial(ctx, opts)
}

// connect follows the source over one connection, and returns why that ended.
func (f *follower) connect(ctx context.Context) error {
	conn, err := f.dial(ctx)
	if err != nil {
		return err
	}
	link := socketLink{conn}
	defer link.Disconnect()
	defer context.AfterFunc(ctx, link.Disconnect)()
	if err := f.open(conn); err != nil {
		return err
	}
	f.measuring = false
	opts := Options{Name: f.name, Peer: f.source.Address, Flags: followerFlags, Features: conn.Features, Refusal: (*protocol.Packet).Refusal}
	session, err := open(f.roster, link, opts, func(e *endpoint) role { return newConsumer(e, f) })
	if err != nil {
		return err
	}
	defer session.Close()
	f.report(func(s *messages.ReplicaStatus) { s.Connected, s.Since, s.Error = true, time.Now(), "" })
	f.roster.Log.Info("following the source", "address", f.source.Address, "bucket", f.source.Bucket)
	session.actor.Send(poll{})
	return relay(conn, session)
}

// open checks that the source's keys hash as this bucket's do, and makes it a producer.
func (f *follower) open(conn *wire.Conn) error {
	if err := conn.SetDeadline(time.Now().Add(sourceTimeout)); err != nil {
		return err
	}
	reply, err := conn.Call(&protocol.Packet{Opcode: protocol.OpClusterConfig})
	if err != nil {
		return err
	}
	var source struct {
		Map struct {
			VBuckets []json.RawMessage `json:"vBucketMap"`
		} `json:"vBucketServerMap"`
	}
	if err := json.Unmarshal(reply.Value, &source); err != nil {
		return fmt.Errorf("cannot read the source's cluster config: %w", err)
	}
	if n := len(source.Map.VBuckets); n != len(f.roster.VBuckets) {
		return fmt.Errorf("the source has %d vbuckets and this bucket has %d: create the replica with vbuckets = %d", n, len(f.roster.VBuckets), n)
	}
	_, err = conn.Call(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(f.name), Extras: (followerFlags | protocol.OpenProducer).Extras()})
	return err
}

// relay hands the session what arrives, a buffer at a time.
func relay(conn *wire.Conn, session *Session) error {
	var packets []protocol.Packet
	for {
		var p protocol.Packet
		ok, err := conn.Packets.Next(&p)
		if ok && err == nil {
			packets = append(packets, p)
			continue
		}
		if err == nil && len(packets) > 0 {
			err, packets = session.Handle(packets), packets[:0]
		}
		if err == nil {
			err = errors.Join(conn.SetReadDeadline(time.Now().Add(sourceTimeout)), conn.Packets.Fill())
		}
		if err != nil {
			return err
		}
	}
}

func (f *follower) poll(c *consumer) error {
	for i := range f.roster.VBuckets {
		if id := document.VBucketID(i); c.inflows[id] == nil && !f.roster.DiskFull.Load() {
			if err := c.add(id, 0, nil); err != nil {
				return err
			}
		}
	}
	if !f.measuring {
		f.measuring = true
		c.send(protocol.Packet{Opcode: protocol.OpAllSeqnos})
	}
	actorkit.After(pollInterval, c.self, poll{})
	return nil
}

// refused takes the source's refusal of one stream. If that may pass, the next
// poll asks again while the other vbuckets go on.
func (f *follower) refused(id document.VBucketID, err error) error {
	if status := protocol.StatusOf(err); status == protocol.StatusNotMyVBucket || status == protocol.StatusTryAgain {
		return nil
	}
	return fmt.Errorf("vbucket %d: %w", id, err)
}

// measure compares the source's high seqnos with this bucket's.
func (f *follower) measure(seqnos []byte) error {
	const entrySize = 2 + 8
	f.measuring = false
	statuses, err := f.roster.Inspect(messages.Inspect{})
	if err != nil {
		return err
	}
	var lag document.Seqno
	for ; len(seqnos) >= entrySize; seqnos = seqnos[entrySize:] {
		if id, high := int(binary.BigEndian.Uint16(seqnos)), document.Seqno(binary.BigEndian.Uint64(seqnos[2:])); id < len(statuses) {
			lag += high - min(high, statuses[id].High)
		}
	}
	f.report(func(s *messages.ReplicaStatus) { s.Lag, s.Measured = lag, time.Now() })
	return nil
}

func (f *follower) report(change func(*messages.ReplicaStatus)) {
	status := *f.roster.Replica.Load()
	change(&status)
	f.roster.Replica.Store(&status)
}

type socketLink struct {
	conn *wire.Conn
}

func (l socketLink) Disconnect() { _ = l.conn.Close() } // it may be closed already

func (l socketLink) Send(b []byte) error {
	if err := l.conn.SetWriteDeadline(time.Now().Add(sourceTimeout)); err != nil {
		return err
	}
	_, err := l.conn.Write(b)
	return err
}
