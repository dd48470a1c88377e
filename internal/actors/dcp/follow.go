package dcp

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

const (
	// sourceTimeout is how long the source may be silent.
	sourceTimeout = 15 * time.Second

	firstRedial   = 50 * time.Millisecond
	longestRedial = 2 * time.Second

	// followerFlags ask for everything that an item has.
	followerFlags = protocol.OpenXattrs | protocol.OpenDeleteTimes | protocol.OpenDeletedUserXattrs
)

// follower keeps a bucket's replica vbuckets connected to its source.
type follower struct {
	env     *Env
	manager *Manager
	source  *config.Source
	route   *wire.Route
	// name is the same across redials, so that the source drops a dead connection.
	name string
	// connected is when the current connection was made.
	connected time.Time
	// describes is set if the source answers an [inquiry].
	describes bool
	survey    *survey // under way
	known     knownManifest
	// waiting holds why the source last refused each stream that is not open.
	waiting map[document.VBucketID]error

	// status is what the follower last reported. A promotion makes the manager
	// forget it, and after that nothing more is reported.
	status *ReplicaStatus
}

// Follow replicates the source that the bucket's configuration names, and
// reconnects as often as it takes, until ctx ends.
func (m *Manager) Follow(ctx context.Context) {
	f := &follower{env: &m.env, manager: m, source: m.env.Config.Load().ReplicaOf, name: "settee-replica-" + rand.Text()[:8]}
	f.route, f.status = wire.NewRoute(f.source.Address), &ReplicaStatus{Source: f.source.Address}
	defer f.route.Close()
	m.route.Store(f.route)
	m.replica.Store(f.status)
	defer m.ForgetSource()
	for wait := firstRedial; ; wait = min(2*wait, longestRedial) {
		err := f.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		if f.status.Connected && time.Since(f.status.Since) > longestRedial {
			wait = firstRedial
		}
		if errors.Is(err, io.EOF) {
			err = errors.New("the source closed the connection")
		}
		f.report(func(s *ReplicaStatus) {
			if s.Connected, s.Depth, s.Error = false, 0, err.Error(); errors.Is(err, errStranger) {
				s.Disowned = time.Now()
			}
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// dial connects to the source, or to its leader if it is a cluster.
func dial(ctx context.Context, route *wire.Route, source *config.Source, agent string) (*wire.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	opts := wire.Options{
		Agent: agent, User: source.User, Password: string(source.Password), Bucket: source.Bucket,
		Features: []protocol.Feature{protocol.FeatureXError, protocol.FeatureXattr, protocol.FeatureJSON, protocol.FeatureCollections, protocol.FeatureSelectBucket},
	}
	if source.TLS {
		opts.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if source.CAFile != "" {
		pem, err := os.ReadFile(source.CAFile)
		if err != nil {
			return nil, err
		}
		if opts.TLS.RootCAs = x509.NewCertPool(); !opts.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", source.CAFile)
		}
	}
	return route.Dial(ctx, opts, new(wire.Search))
}

// connect follows the source over one connection, and returns why that ended.
func (f *follower) connect(ctx context.Context) error {
	conn, err := dial(ctx, f.route, f.source, f.name)
	if err != nil {
		return err
	}
	link := socketLink{conn}
	defer link.Disconnect()
	defer context.AfterFunc(ctx, link.Disconnect)()
	if err := f.open(conn); err != nil {
		return err
	}
	f.connected = time.Now()
	f.survey, f.known, f.waiting = nil, knownManifest{manifest: collections.Initial()}, map[document.VBucketID]error{}
	opts := Options{Name: f.name, Peer: conn.Node(), Flags: followerFlags, Features: conn.Features, Refusal: (*protocol.Packet).Refusal}
	session, err := f.manager.open(link, opts, func(e *endpoint) role { return newConsumer(e, f) })
	if err != nil {
		return err
	}
	defer session.Close()
	session.actor.Send(poll{})
	return relay(conn, session)
}

// open makes the source a producer, and finds out whether it describes itself.
func (f *follower) open(conn *wire.Conn) error {
	if err := errors.Join(conn.SetDeadline(time.Now().Add(sourceTimeout)), checkVBuckets(conn, len(f.env.VBuckets))); err != nil {
		return err
	}
	if _, err := conn.Call(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(f.name), Extras: (followerFlags | protocol.OpenProducer).Extras()}); err != nil {
		return err
	}
	reply, err := conn.Call(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(describeControl), Value: []byte("{}")})
	if f.describes = err == nil; reply.Status == protocol.StatusInvalid {
		return nil
	}
	return err
}

// checkVBuckets checks that the source's keys hash as this bucket's do.
func checkVBuckets(conn *wire.Conn, own int) error {
	if n := conn.Map.VBuckets; n != own {
		return fmt.Errorf("the source has %d vbuckets and this bucket has %d: create the replica with vbuckets = %d", n, own, n)
	}
	return nil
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
