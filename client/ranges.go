package client

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"iter"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Scan yields, in key order, the documents from start up to but not including
// end. An empty start or end is no bound. The transaction's locks must cover the
// range. An error is the last thing yielded.
//
// It fetches a page at a time. The loop may make other calls on the transaction,
// but a write ahead of the scan shows only if its page has yet to be fetched.
func (tx *Tx) Scan(ctx context.Context, collection, start, end string) iter.Seq2[Document, error] {
	return pages(start, func(from string) (docs []Document, more bool, err error) {
		err = tx.run(ctx, collection, func(conn *conn, id collectionID) (err error) {
			docs, more, err = conn.page(ctx, protocol.OpTxnScan, rangeOf(from, end).in(id))
			return err
		})
		return docs, more, err
	})
}

// pages yields the documents of page after page, each from where the last ended.
func pages(start string, fetch func(from string) (docs []Document, more bool, err error)) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		for from := start; ; {
			docs, more, err := fetch(from)
			if err != nil {
				yield(Document{}, err)
				return
			}
			for _, doc := range docs {
				if !yield(doc, nil) {
					return
				}
			}
			if !more || len(docs) == 0 {
				return
			}
			from = docs[len(docs)-1].Key + "\x00"
		}
	}
}

func (c *conn) page(ctx context.Context, op protocol.Opcode, body any) (docs []Document, more bool, err error) {
	err = c.exchange(ctx, false, func() (err error) {
		docs, more, err = c.readPage(jsonRequest(op, body))
		return err
	})
	return docs, more, err
}

// readPage reads a reply for each document, and then one without a key.
func (c *conn) readPage(request *protocol.Packet) (docs []Document, more bool, err error) {
	reply, err := c.socket.Call(request)
	for ; err == nil && len(reply.Key) > 0; reply, err = c.socket.Receive() {
		if len(reply.Extras) != 8 {
			return nil, false, errMalformed
		}
		doc := documentOf(string(reply.Key), &reply)
		if expiry := binary.BigEndian.Uint32(reply.Extras[4:]); expiry != 0 {
			doc.Expiry = time.Unix(int64(expiry), 0)
		}
		if document.Datatype(reply.Datatype)&document.Xattr != 0 && doc.splitXattrs() != nil {
			return nil, false, errMalformed
		}
		docs = append(docs, doc)
	}
	if err == nil { // a page can fail after some of its documents
		err = c.socket.Refusal(&reply)
	}
	if err != nil {
		return nil, false, err
	}
	var last struct{ More bool }
	if json.Unmarshal(reply.Value, &last) != nil {
		return nil, false, errMalformed
	}
	return docs, last.More, nil
}

// DeleteRange deletes the documents from start up to but not including end, and
// returns how many there were. An empty start or end is no bound. The
// transaction's exclusive locks must cover the range.
func (tx *Tx) DeleteRange(ctx context.Context, collection, start, end string) (int64, error) {
	var result struct{ Deleted int64 }
	err := tx.run(ctx, collection, func(conn *conn, id collectionID) error {
		return conn.callJSON(ctx, jsonRequest(protocol.OpTxnDeleteRange, rangeOf(start, end).in(id)), &result)
	})
	return result.Deleted, err
}
