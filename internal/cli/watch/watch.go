// Package watch follows a bucket's change streams as a client, and keeps the
// position from which a later run can go on.
package watch

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// Options say what to watch.
type Options struct {
	Login wire.Options
	// Collection is scope.collection, or empty for the whole bucket.
	Collection string
	// From is where to go on. Without it the watch starts at the beginning or,
	// with Now, at the end.
	From *Position
	Now  bool
	// Once ends the watch when it has caught up.
	Once bool
}

// Sink takes what a watch finds.
type Sink interface {
	// Event is given each event, which is valid only during the call.
	Event(*Event) error
	// Reached is given the position after the events so far: at the start, and
	// then about once a second at most. The watch goes on changing it.
	Reached(*Position) error
	// Pause is called before the watch waits for the daemon.
	Pause() error
}

const (
	// The daemon sends a noop every second, so that a quiet watch still wakes to
	// report its position, and a dead daemon is noticed after silenceLimit.
	tick         = time.Second
	silenceLimit = time.Minute
	// openRequests bounds the stream requests in flight, so that sending them
	// never waits for a daemon that is waiting for the watch to read.
	openRequests = 32
)

type watcher struct {
	Options
	conn     *wire.Conn
	sink     Sink
	names    names
	position Position
	markers  []protocol.Marker // the latest of each vbucket
	logs     []document.FailoverLog

	ended []bool // by vbucket
	// requested counts the vbuckets that this connection has come to, and
	// unended those whose streams have not ended.
	requested, unended int
	started, moved     bool
	reported           time.Time
	search             wire.Search
}

// Run watches until ctx ends, the collection is dropped or, with Once, it has
// caught up; none of these is an error. Unless the sink has failed, it is told
// the last position. In a cluster it goes on at each new leader.
func Run(ctx context.Context, opts Options, sink Sink) error {
	opts.Login.Agent = "settee-watch-" + rand.Text()[:8]
	opts.Login.Features = []protocol.Feature{protocol.FeatureXError, protocol.FeatureJSON, protocol.FeatureCollections}
	route := wire.NewRoute(opts.Login.Address)
	defer route.Close()
	w := &watcher{Options: opts, sink: sink}
	for {
		conn, err := route.Dial(ctx, opts.Login, &w.search)
		if err != nil {
			return w.finish(ctx, err)
		}
		err = w.watch(ctx, conn)
		if _, failed := errors.AsType[sinkError](err); failed {
			return err
		}
		if ctx.Err() != nil || !route.Moved(err) {
			return w.finish(ctx, err)
		}
		if w.started {
			if err := w.report(); err != nil {
				return err
			}
		}
		if err := route.Await(ctx, &w.search, err); err != nil {
			return w.finish(ctx, err)
		}
	}
}

func (w *watcher) finish(ctx context.Context, err error) error {
	if !w.started {
		return err
	}
	if ctx.Err() != nil {
		err = nil
	}
	return errors.Join(err, w.report())
}

// watch follows the streams for as long as one connection lasts.
func (w *watcher) watch(ctx context.Context, conn *wire.Conn) error {
	disconnect := func() { _ = conn.Close() } // it may be closed already
	defer disconnect()
	defer context.AfterFunc(ctx, disconnect)()
	w.conn, w.requested = conn, 0
	if err := conn.SetDeadline(time.Now().Add(silenceLimit)); err != nil {
		return err
	}
	if !w.started {
		if err := w.locate(); err != nil {
			return err
		}
	} else if conn.Map.VBuckets != len(w.markers) {
		return fmt.Errorf("the bucket %q has been made anew, with another number of vbuckets", w.Login.Bucket)
	}
	if err := w.open(); err != nil {
		return err
	}
	if !w.started {
		w.started = true
		if err := w.report(); err != nil {
			return err
		}
	}
	return w.follow()
}

// sinkError marks a failure after which events may not have arrived.
type sinkError struct{ error }

func (e sinkError) Unwrap() error { return e.error }

func fromSink(err error) error {
	if err != nil {
		return sinkError{err}
	}
	return nil
}

func (w *watcher) report() error {
	w.moved, w.reported = false, time.Now()
	return fromSink(w.sink.Reached(&w.position))
}

// locate finds the starting position.
func (w *watcher) locate() error {
	reply, err := w.conn.Call(&protocol.Packet{Opcode: protocol.OpGetManifest})
	if err != nil {
		return err
	}
	manifest, err := collections.ParsePart(reply.Value)
	if err != nil {
		return err
	}
	w.names, w.position.Bucket = namesIn(manifest), w.Login.Bucket
	if w.Collection != "" {
		c, err := manifest.Resolve(w.Collection)
		if err != nil {
			return err
		}
		w.position.Collection, w.position.CollectionID = manifest.Path(c), c.ID.String()
	}
	count := w.conn.Map.VBuckets
	w.ended, w.unended = make([]bool, count), count
	w.position.VBuckets, w.markers, w.logs = make([]Cursor, count), make([]protocol.Marker, count), make([]document.FailoverLog, count)
	switch {
	case w.From != nil:
		return w.position.resume(w.From)
	case w.Now:
		return w.position.skipToNow(w.conn)
	}
	return nil
}

// open makes the daemon a producer.
func (w *watcher) open() error {
	flags := protocol.OpenProducer | protocol.OpenDeleteTimes
	if _, err := w.conn.Call(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(w.Login.Agent), Extras: flags.Extras()}); err != nil {
		return err
	}
	// The daemon may send a noop from the last of these on.
	for _, control := range [][2]string{
		{"enable_expiry_opcode", "true"},
		{"flatbuffers_system_events", "true"},
		{"max_marker_version", "2.2"},
		{"set_noop_interval", strconv.Itoa(int(tick.Seconds()))},
		{"enable_noop", "true"},
	} {
		if err := w.conn.Send(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(control[0]), Value: []byte(control[1])}); err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher) follow() error {
	for range openRequests {
		if err := w.requestNext(); err != nil {
			return err
		}
	}
	for w.unended > 0 {
		var p protocol.Packet
		arrived, err := w.conn.Packets.Next(&p)
		if err == nil && arrived {
			err = w.handle(&p)
		} else if err == nil {
			err = w.wait()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher) wait() error {
	if err := w.sink.Pause(); err != nil {
		return fromSink(err)
	}
	if w.moved && time.Since(w.reported) >= tick {
		if err := w.report(); err != nil {
			return err
		}
	}
	_ = w.conn.SetReadDeadline(time.Now().Add(silenceLimit)) // if it is closed, so says the read
	return w.lost(w.conn.Packets.Fill())
}

func (w *watcher) send(p *protocol.Packet) error {
	_ = w.conn.SetWriteDeadline(time.Now().Add(silenceLimit)) // if it is closed, so says the write
	return w.lost(w.conn.Send(p))
}

func (w *watcher) lost(err error) error {
	if err != nil {
		return fmt.Errorf("lost the connection to %s: %w", w.conn.RemoteAddr(), err)
	}
	return nil
}

func (w *watcher) requestNext() error {
	for w.requested < len(w.ended) && w.ended[w.requested] {
		w.requested++
	}
	if w.requested == len(w.ended) {
		return nil
	}
	w.requested++
	return w.request(document.VBucketID(w.requested - 1))
}

func (w *watcher) request(id document.VBucketID) error {
	c := w.position.VBuckets[id]
	r := protocol.StreamRequest{
		Start: uint64(c.Seqno), End: uint64(document.MaxSeqno), UUID: uint64(c.UUID),
		SnapshotStart: uint64(c.SnapshotStart), SnapshotEnd: uint64(c.SnapshotEnd),
	}
	if w.Once {
		r.Flags = protocol.StreamToLatest
	}
	filter := struct {
		Collections []string       `json:"collections,omitempty"`
		Purge       document.Seqno `json:"purge_seqno,string"`
	}{Purge: c.Purge}
	if w.Collection != "" {
		filter.Collections = []string{w.position.CollectionID}
	}
	value, _ := json.Marshal(filter) // strings and numbers always marshal
	return w.send(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: uint16(id), Opaque: uint32(id), Extras: r.Extras(), Value: value})
}
