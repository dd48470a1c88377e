package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// UpsertAll stores many documents in order, without a round trip for each. It
// uses their Flags and Expiry, and ignores their CAS and Xattrs; a Flags or Expiry
// that is zero is taken from the options.
//
// If the daemon refuses some, it still stores the rest, and the error is about
// the first. To store all or none, call it in a transaction and return its error.
func (c Collection) UpsertAll(ctx context.Context, docs []Document, opts ...Option) error {
	if err := checkAllSizes(docs); err != nil {
		return err
	}
	w := gather(opts)
	_, err := c.pipeline(ctx, docs, protocol.StatusOK, func(yield func(int, *protocol.Packet) bool) {
		for i := range docs {
			if !yield(i, w.of(&docs[i]).store(protocol.OpSetQ, docs[i].Value)) {
				return
			}
		}
	})
	return err
}

func checkAllSizes(docs []Document) error {
	for i := range docs {
		if err := checkSizes(docs[i].Key, docs[i].Value); err != nil {
			return about(docs, i, err)
		}
	}
	return nil
}

func about(docs []Document, i int, err error) error {
	return fmt.Errorf("document %d (%.250q): %w", i, docs[i].Key, err)
}

// of returns the options for one of many documents, whose own settings come first.
func (w writeOptions) of(doc *Document) writeOptions {
	return writeOptions{flags: cmp.Or(doc.Flags, w.flags), expiry: cmp.Or(expiryAt(doc.Expiry), w.expiry), frames: w.frames}
}

// requests are writes that have no key yet, each with the index of its document.
type requests = iter.Seq2[int, *protocol.Packet]

// pipeline sends all the requests without waiting for any. It returns the status
// with which each document was refused, or nil if the replies did not all arrive.
// The error is about the first refusal with a status other than expected.
//
// After a change of leader it sends only those that did not run.
func (c Collection) pipeline(ctx context.Context, docs []Document, expected protocol.Status, all requests) (statuses []protocol.Status, err error) {
	b := batch{docs: docs, expected: expected}
	err = c.runner.run(ctx, c.name, func(conn *conn, id collectionID) error {
		return conn.exchange(ctx, true, func() error {
			due := b.due(all)
			// Refusals are read meanwhile, or both ends could wait on a full socket.
			sent := make(chan error, 1)
			go func() {
				err := conn.sendAll(id, docs, due)
				if sent <- err; err != nil {
					_ = conn.socket.Close() // to end the reading
				}
			}()
			err := b.awaitNoop(conn)
			if err != nil {
				_ = conn.socket.Close() // to end the sending
			}
			if err = cmp.Or(err, <-sent); err != nil {
				b.statuses = nil
			}
			return cmp.Or(err, b.unknown, b.moved, b.refusal)
		})
	})
	return b.statuses, err
}

// batch is what has become of a pipeline's documents.
type batch struct {
	docs     []Document
	expected protocol.Status
	statuses []protocol.Status
	// Each is the first error of its kind: an unknown outcome, a write that its node
	// did not run as it does not lead, and any other refusal.
	unknown, moved, refusal error
}

// due starts a try, and returns the requests that belong in it.
func (b *batch) due(all requests) requests {
	if b.moved == nil {
		b.statuses, b.refusal = make([]protocol.Status, len(b.docs)), nil
		return all
	}
	b.moved = nil
	again, lastStored := make([]bool, len(b.docs)), map[string]int{}
	for i, p := range all {
		switch {
		case b.statuses[i] == protocol.StatusNotMyVBucket:
			again[i], b.statuses[i] = true, protocol.StatusOK
		case b.statuses[i] == protocol.StatusOK && p.Opcode == protocol.OpSetQ:
			lastStored[b.docs[i].Key] = i
		}
	}
	return func(yield func(int, *protocol.Packet) bool) {
		for i, p := range all {
			// To store one now would undo a later one with its key.
			if again[i] && i >= lastStored[b.docs[i].Key] && !yield(i, p) {
				return
			}
		}
	}
}

// sendAll ends with a noop, as a quiet write is answered only if it fails.
func (c *conn) sendAll(id collectionID, docs []Document, all requests) error {
	const writeBytes = 128 << 10
	var packets []*protocol.Packet
	size := 0
	for i, p := range all {
		p.Opaque = uint32(i)
		c.address(p, id, docs[i].Key)
		if packets, size = append(packets, p), size+p.Size(); size >= writeBytes {
			if err := c.socket.Send(packets...); err != nil {
				return err
			}
			packets, size = packets[:0], 0
		}
	}
	return c.socket.Send(append(packets, &protocol.Packet{Opcode: protocol.OpNoop})...)
}

func (b *batch) awaitNoop(c *conn) error {
	for {
		reply, err := c.socket.Receive()
		switch i := int(reply.Opaque); {
		case err != nil:
			return err
		case reply.Opcode == protocol.OpNoop:
			return nil
		case i >= len(b.docs):
			return errMalformed
		case reply.Status != protocol.StatusOK:
			b.refused(c, i, &reply)
		}
	}
}

func (b *batch) refused(c *conn, i int, reply *protocol.Packet) {
	b.statuses[i] = reply.Status
	switch reply.Status {
	case b.expected:
		return
	case protocol.StatusAmbiguous:
		b.unknown = reply.Err()
		return
	case protocol.StatusNotMyVBucket:
		if b.moved != nil || protocol.StatusOf(b.refusal) == reply.Status { // one map is enough to read
			return
		}
	default:
		if b.refusal != nil {
			return
		}
	}
	if err := c.socket.Refusal(reply); errors.Is(err, wire.ErrNotLeader) {
		b.moved = err
	} else if b.refusal == nil {
		b.refusal = about(b.docs, i, err)
	}
}
