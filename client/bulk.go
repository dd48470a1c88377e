package client

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/settee/settee/internal/model/protocol"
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
func (c Collection) pipeline(ctx context.Context, docs []Document, expected protocol.Status, all requests) (statuses []protocol.Status, err error) {
	err = c.runner.run(ctx, c.name, func(conn *conn, id collectionID) error {
		return conn.exchange(ctx, true, func() error {
			// Refusals are read meanwhile, or both ends could wait on a full socket.
			sent := make(chan error, 1)
			go func() {
				err := conn.sendAll(id, docs, all)
				if sent <- err; err != nil {
					_ = conn.socket.Close() // to end the reading
				}
			}()
			var refusal, err error
			if statuses, refusal, err = conn.awaitNoop(docs, expected); err != nil {
				_ = conn.socket.Close() // to end the sending
			}
			return cmp.Or(err, <-sent, refusal)
		})
	})
	return statuses, err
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

func (c *conn) awaitNoop(docs []Document, expected protocol.Status) (statuses []protocol.Status, firstRefusal, err error) {
	statuses = make([]protocol.Status, len(docs))
	for {
		reply, err := c.socket.Receive()
		switch {
		case err != nil:
			return nil, nil, err
		case reply.Opcode == protocol.OpNoop:
			return statuses, firstRefusal, nil
		case int(reply.Opaque) >= len(docs):
			return nil, nil, errMalformed
		case reply.Status == protocol.StatusOK:
			continue
		case reply.Status != expected && firstRefusal == nil:
			firstRefusal = about(docs, int(reply.Opaque), reply.Err())
		}
		statuses[reply.Opaque] = reply.Status
	}
}
