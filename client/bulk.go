package client

import (
	"cmp"
	"context"
	"fmt"

	"github.com/settee/settee/internal/model/protocol"
)

// UpsertAll stores many documents in order, without a round trip for each. It
// uses their Flags and Expiry, and ignores their CAS; a Flags or Expiry that is
// zero is taken from the options.
//
// If the daemon refuses some, it still stores the rest, and the error is about
// the first. To store all or none, call it in a transaction and return its error.
func (c Collection) UpsertAll(ctx context.Context, docs []Document, opts ...Option) error {
	for i := range docs {
		if err := checkSizes(docs[i].Key, docs[i].Value); err != nil {
			return about(docs, i, err)
		}
	}
	w := gather(opts)
	return c.runner.run(ctx, c.name, func(conn *conn, id collectionID) error {
		return conn.exchange(ctx, true, func() error {
			// Refusals are read meanwhile, or both ends could wait on a full socket.
			sent := make(chan error, 1)
			go func() {
				err := conn.sendAll(id, docs, w)
				if sent <- err; err != nil {
					_ = conn.socket.Close() // to end the reading
				}
			}()
			refusal, err := conn.awaitNoop(docs)
			if err != nil {
				_ = conn.socket.Close() // to end the sending
			}
			return cmp.Or(err, <-sent, refusal)
		})
	})
}

func about(docs []Document, i int, err error) error {
	return fmt.Errorf("document %d (%.250q): %w", i, docs[i].Key, err)
}

// sendAll sends quiet sets, which are answered only if they fail, and then a noop.
func (c *conn) sendAll(id collectionID, docs []Document, defaults writeOptions) error {
	const writeBytes = 128 << 10
	var packets []*protocol.Packet
	size := 0
	for i := range docs {
		doc := &docs[i]
		w := writeOptions{flags: cmp.Or(doc.Flags, defaults.flags), expiry: cmp.Or(expiryAt(doc.Expiry), defaults.expiry), frames: defaults.frames}
		p := w.store(protocol.OpSetQ, doc.Value)
		p.Opaque = uint32(i)
		c.address(p, id, doc.Key)
		if packets, size = append(packets, p), size+p.Size(); size >= writeBytes {
			if err := c.socket.Send(packets...); err != nil {
				return err
			}
			packets, size = packets[:0], 0
		}
	}
	return c.socket.Send(append(packets, &protocol.Packet{Opcode: protocol.OpNoop})...)
}

func (c *conn) awaitNoop(docs []Document) (firstRefusal, err error) {
	for {
		reply, err := c.socket.Receive()
		switch {
		case err != nil:
			return nil, err
		case reply.Opcode == protocol.OpNoop:
			return firstRefusal, nil
		case reply.Opcode != protocol.OpSetQ || reply.Status == protocol.StatusOK || int(reply.Opaque) >= len(docs):
			return nil, errMalformed
		case firstRefusal == nil:
			firstRefusal = about(docs, int(reply.Opaque), reply.Err())
		}
	}
}
