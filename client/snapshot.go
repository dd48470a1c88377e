package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"sync"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Snapshot is the committed state of the whole bucket. It has every write that was
// acknowledged before it was taken, and all or nothing of each transaction. It
// ends when the function that was given it returns.
type Snapshot struct {
	mu   sync.Mutex // guards what follows
	conn *conn      // nil once it has ended
	ids  map[string]collectionID
}

var errSnapshotOver = errors.New("the snapshot has ended")

// View takes a snapshot, and calls run once. It takes no lock, so it waits for no
// transaction and no writer waits for it. The daemon keeps the snapshot's data on
// disk until run returns, and the snapshot has a connection to itself.
func (c *Client) View(ctx context.Context, run func(s *Snapshot) error) error {
	return c.view(ctx, nil, run)
}

// AtomicView is [Client.View] as of one moment. Of two plain writes that are made
// one after the other while a snapshot is being taken, View may have only the
// later; AtomicView never does. For that, the bucket's plain writes wait while
// it is taken, which is about two fsyncs. They do not wait for run.
func (c *Client) AtomicView(ctx context.Context, run func(s *Snapshot) error) error {
	return c.view(ctx, []byte(`{"atomic":true}`), run)
}

func (c *Client) view(ctx context.Context, options []byte, run func(s *Snapshot) error) error {
	var opened struct {
		Idle int64 `json:"idle_ms"`
	}
	conn, err := c.connect(ctx, nil, func(conn *conn, _ map[string]collectionID) error {
		return conn.callJSON(ctx, &protocol.Packet{Opcode: protocol.OpSnapshotOpen, Value: options}, &opened)
	})
	if err != nil {
		return err
	}
	s, over := &Snapshot{conn: conn, ids: map[string]collectionID{}}, make(chan struct{})
	var keeper sync.WaitGroup
	keeper.Go(func() { s.keep(ctx, time.Duration(opened.Idle)*time.Millisecond/4, over) })
	defer func() {
		close(over)
		keeper.Wait()
		s.close(ctx)
		c.pool.put(conn)
	}()
	return run(s)
}

// keep tells the daemon that the snapshot is in use, however slowly it is read.
func (s *Snapshot) keep(ctx context.Context, every time.Duration, over <-chan struct{}) {
	for ticks := time.Tick(every); ; {
		select {
		case <-over:
			return
		case <-ticks:
		}
		if s.use(func(conn *conn) error {
			_, err := conn.call(ctx, &protocol.Packet{Opcode: protocol.OpSnapshotKeep})
			return err
		}) != nil {
			return // and the next page fails likewise
		}
	}
}

// close leaves the connection without a snapshot, or else closed.
func (s *Snapshot) close(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.conn.call(ctx, &protocol.Packet{Opcode: protocol.OpSnapshotClose}); err != nil {
		s.conn.abandon()
	}
	s.conn = nil
}

func (s *Snapshot) use(do func(*conn) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.conn == nil:
		return errSnapshotOver
	case s.conn.broken:
		return fmt.Errorf("%w: an earlier call lost its connection, or was cancelled", errSnapshotOver)
	}
	return do(s.conn)
}

// Scan yields, in key order, the documents from start up to but not including
// end. An empty start or end is no bound. An error is the last thing yielded.
func (s *Snapshot) Scan(ctx context.Context, collection, start, end string) iter.Seq2[Document, error] {
	return s.scan(ctx, collection, start, end, false)
}

// ScanWithXattrs is [Snapshot.Scan] with each document's Xattrs, system ones included.
func (s *Snapshot) ScanWithXattrs(ctx context.Context, collection, start, end string) iter.Seq2[Document, error] {
	return s.scan(ctx, collection, start, end, true)
}

func (s *Snapshot) scan(ctx context.Context, collection, start, end string, xattrs bool) iter.Seq2[Document, error] {
	return pages(start, func(from string) (docs []Document, more bool, err error) {
		err = s.use(func(conn *conn) (err error) {
			id, known := s.ids[collection]
			if !known {
				if id, err = conn.lookUp(ctx, collection); err != nil {
					return err
				}
				s.ids[collection] = id
			}
			docs, more, err = conn.page(ctx, protocol.OpSnapshotScan, struct {
				rangeJSON
				Xattrs bool `json:"xattrs,omitempty"`
			}{rangeOf(from, end).in(id), xattrs})
			return err
		})
		return docs, more, err
	})
}

// splitXattrs moves the xattrs that precede a scanned value to their own field.
func (d *Document) splitXattrs() error {
	xattrs, value, err := document.SplitXattrs(d.Value)
	for name, value := range xattrs.All() {
		d.Xattrs = append(d.Xattrs, Xattr{string(name), value})
	}
	d.Value = value
	return err
}

// Manifest returns the bucket's scopes and collections as they are now, in JSON.
// From then on their names mean those collections to this snapshot, so it can scan
// one that is dropped later. One that is newer than the snapshot is unknown to it.
func (s *Snapshot) Manifest(ctx context.Context) (manifest []byte, err error) {
	err = s.use(func(conn *conn) error {
		reply, err := conn.call(ctx, &protocol.Packet{Opcode: protocol.OpGetManifest})
		if err != nil {
			return err
		}
		var names struct {
			Scopes []struct {
				Name        string
				Collections []struct{ Name, UID string }
			}
		}
		if manifest = bytes.Clone(reply.Value); json.Unmarshal(manifest, &names) != nil {
			return errMalformed
		}
		for _, scope := range names.Scopes {
			for _, c := range scope.Collections {
				id, err := strconv.ParseUint(c.UID, 16, 32)
				if err != nil {
					return errMalformed
				}
				s.ids[scope.Name+"."+c.Name] = collectionID(id)
			}
		}
		return nil
	})
	return manifest, err
}

// Scan is [Snapshot.Scan] in a snapshot of its own, which is taken when the loop
// starts. Calls made in the loop need another of the pool's connections.
func (c *Client) Scan(ctx context.Context, collection, start, end string) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		if err := c.View(ctx, func(s *Snapshot) error {
			s.Scan(ctx, collection, start, end)(yield)
			return nil
		}); err != nil {
			yield(Document{}, err)
		}
	}
}
