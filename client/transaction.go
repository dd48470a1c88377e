package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

// Lock is a key or a range of keys that a transaction will use. It is exclusive,
// which allows reading and writing, unless made [Lock.Shared].
type Lock struct {
	collection string
	spec       lockJSON
}

// KeyLock locks one key, which need not exist.
func KeyLock(collection, key string) Lock {
	return Lock{collection, lockJSON{Key: append([]byte{}, key...)}}
}

// RangeLock locks every key, present or not, from start up to but not including
// end. An empty start or end is no bound.
func RangeLock(collection, start, end string) Lock {
	return Lock{collection, lockJSON{rangeJSON: rangeOf(start, end)}}
}

// Shared returns the lock for reading only, which other readers can hold too.
func (l Lock) Shared() Lock {
	l.spec.Mode = "shared"
	return l
}

type rangeJSON struct {
	Collection string `json:"collection"`
	Start      []byte `json:"start_base64,omitempty"`
	End        []byte `json:"end_base64,omitempty"`
}

func rangeOf(start, end string) rangeJSON { return rangeJSON{Start: []byte(start), End: []byte(end)} }

func (r rangeJSON) in(id collectionID) rangeJSON {
	r.Collection = strconv.FormatUint(uint64(id), 16)
	return r
}

type lockJSON struct {
	rangeJSON
	Key  []byte `json:"key_base64,omitzero"`
	Mode string `json:"mode,omitempty"`
}

func jsonRequest(op protocol.Opcode, body any) *protocol.Packet {
	value, _ := json.Marshal(body) // strings, bytes and numbers always marshal
	return &protocol.Packet{Opcode: op, Value: value}
}

// Tx is an open transaction. It is not safe for concurrent use, and ends when
// the function that was given it returns.
type Tx struct {
	conn *conn // nil once it has ended
	// ids are fixed for the transaction, as its collections cannot be dropped.
	ids map[string]collectionID
}

// Transact waits for all the locks, and then calls run once. If that returns
// nil, Transact commits, and returns when the commit is fsynced. If it returns
// an error or panics, Transact reverts and passes that on. After any error but
// [ErrAmbiguous], nothing has changed. A failover while run is at work gives
// [ErrAborted], and the caller may then run the whole transaction again.
//
// The daemon reverts a transaction at ctx's deadline, or after an hour if that is
// sooner. Without a deadline it does so after 15 seconds.
//
// A call that is refused inside run changes nothing, and the transaction can go
// on. run must reach documents through tx alone: a plain call would wait for the
// transaction's own locks, or for its connection.
func (c *Client) Transact(ctx context.Context, locks []Lock, run func(tx *Tx) error) error {
	collections := make([]string, len(locks))
	for i, l := range locks {
		collections[i] = l.collection
	}
	tx := &Tx{}
	conn, err := c.connect(ctx, collections, func(conn *conn, ids map[string]collectionID) error {
		tx.ids = ids
		_, err := conn.call(ctx, beginRequest(ctx, locks, ids))
		if _, refused := errors.AsType[*Error](err); refused {
			conn.revert(ctx) // a begin too large to read leaves the daemon waiting for one
		}
		return err
	})
	if err != nil {
		return err
	}
	tx.conn, conn.inTransaction = conn, true
	defer func() {
		if conn.inTransaction {
			conn.revert(ctx)
		}
		tx.conn, conn.inTransaction = nil, false
		c.pool.put(conn)
	}()
	if err := run(tx); err != nil {
		return err
	}
	return tx.commit(ctx)
}

// revert leaves the connection without a transaction, or else closed.
func (c *conn) revert(ctx context.Context) {
	if c.broken {
		return
	}
	_, err := c.call(ctx, &protocol.Packet{Opcode: protocol.OpTxnRevert})
	if e, refused := errors.AsType[*Error](err); err != nil && (!refused || e.Status != uint16(protocol.StatusInvalid)) {
		c.abandon()
	}
}

func beginRequest(ctx context.Context, locks []Lock, ids map[string]collectionID) *protocol.Packet {
	var body struct {
		Locks   []lockJSON `json:"locks"`
		Timeout int64      `json:"timeout_ms,omitempty"`
	}
	for _, l := range locks {
		l.spec.rangeJSON = l.spec.in(ids[l.collection])
		body.Locks = append(body.Locks, l.spec)
	}
	if deadline, ok := ctx.Deadline(); ok {
		body.Timeout = max(1, min(time.Until(deadline), time.Hour).Milliseconds())
	}
	return jsonRequest(protocol.OpTxnBegin, body)
}

func (tx *Tx) commit(ctx context.Context) error {
	conn := tx.conn
	if conn.broken {
		return errConnectionGone
	}
	if conn.socket.Stale() {
		conn.abandon()
		return fmt.Errorf("%w: %s no longer leads the bucket, or has hung up", ErrAborted, conn.socket.RemoteAddr())
	}
	conn.inTransaction = false // from here, a lost connection may not mean a revert
	_, err := conn.call(ctx, &protocol.Packet{Opcode: protocol.OpTxnCommit})
	conn.inTransaction = err != nil
	if e, ok := errors.AsType[*Error](err); ok && e.Status == uint16(protocol.StatusInternal) {
		return fmt.Errorf("%w: %s", ErrAmbiguous, e.Message)
	}
	if _, moved := errors.AsType[leaderLost](err); moved {
		return fmt.Errorf("%w: %w", ErrAborted, err)
	}
	return err
}

var errConnectionGone = fmt.Errorf("%w: an earlier call lost its connection, or was cancelled", ErrAborted)

// Collection returns a collection's document calls, as part of the transaction.
// They see its own writes, and return [ErrForbidden] outside its locks.
func (tx *Tx) Collection(name string) Collection { return Collection{tx, name} }

func (tx *Tx) run(ctx context.Context, collection string, do func(*conn, collectionID) error) (err error) {
	switch {
	case tx.conn == nil:
		return ErrAborted
	case tx.conn.broken:
		return errConnectionGone
	}
	id, known := tx.ids[collection]
	if !known {
		if id, err = tx.conn.lookUp(ctx, collection); err != nil {
			return err
		}
		tx.ids[collection] = id
	}
	return do(tx.conn, id)
}
