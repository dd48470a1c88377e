package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// CAS identifies one version of a document.
type CAS uint64

// Document is a key and what is stored under it.
type Document struct {
	Key   string
	Value []byte
	Flags uint32
	CAS   CAS
	// Expiry is zero for never. [Tx.Scan] reports it and [Collection.UpsertAll]
	// stores it, but [Collection.Get] is not told it and leaves it zero.
	Expiry time.Time
	// Xattrs are reported by [Snapshot.ScanWithXattrs] and stored by
	// [Collection.Load]. No other call uses them.
	Xattrs []Xattr
}

// Xattr is an extended attribute: a JSON value that is kept beside a document's
// own. A name that starts with an underscore is that of a system xattr.
type Xattr struct {
	Name  string
	Value []byte
}

// Collection has the document calls. They are plain if it came from
// [Client.Collection], and part of a transaction if from [Tx.Collection].
type Collection struct {
	runner runner
	name   string
}

// runner supplies a call with its connection and its collection's ID.
type runner interface {
	run(ctx context.Context, collection string, do func(*conn, collectionID) error) error
}

// Get returns a document, or [ErrNotFound].
func (c Collection) Get(ctx context.Context, key string) (doc Document, err error) {
	err = c.call(ctx, key, &protocol.Packet{Opcode: protocol.OpGet}, func(reply *protocol.Packet) error {
		if len(reply.Extras) != 4 {
			return errMalformed
		}
		doc = documentOf(key, reply)
		return nil
	})
	return doc, err
}

func documentOf(key string, reply *protocol.Packet) Document {
	return Document{Key: key, Value: bytes.Clone(reply.Value), Flags: binary.BigEndian.Uint32(reply.Extras), CAS: CAS(reply.CAS)}
}

// Insert stores a new document, or returns [ErrExists].
func (c Collection) Insert(ctx context.Context, key string, value []byte, opts ...Option) (CAS, error) {
	w := gather(opts)
	w.cas = 0
	return c.write(ctx, key, w.store(protocol.OpAdd, value))
}

// Upsert stores a document, whether or not there is one.
func (c Collection) Upsert(ctx context.Context, key string, value []byte, opts ...Option) (CAS, error) {
	return c.write(ctx, key, gather(opts).store(protocol.OpSet, value))
}

// Replace stores a document over another, or returns [ErrNotFound]. The old
// flags and expiry go with the old value.
func (c Collection) Replace(ctx context.Context, key string, value []byte, opts ...Option) (CAS, error) {
	return c.write(ctx, key, gather(opts).store(protocol.OpReplace, value))
}

// Remove deletes a document, or returns [ErrNotFound].
func (c Collection) Remove(ctx context.Context, key string, opts ...Option) error {
	_, err := c.write(ctx, key, gather(opts).request(protocol.OpDelete))
	return err
}

// Increment adds delta to a counter, which is a document that holds an unsigned
// decimal number, and returns the result. A missing counter counts from zero,
// and only then does [WithTTL] apply. A negative delta stops at zero.
func (c Collection) Increment(ctx context.Context, key string, delta int64, opts ...Option) (value uint64, cas CAS, err error) {
	op, amount, initial := protocol.OpIncrement, uint64(delta), uint64(delta)
	if delta < 0 {
		op, amount, initial = protocol.OpDecrement, -uint64(delta), 0
	}
	w := gather(opts)
	request := w.request(op)
	request.Extras = binary.BigEndian.AppendUint32(protocol.AppendUint64s(nil, amount, initial), w.expiry)
	err = c.call(ctx, key, request, func(reply *protocol.Packet) error {
		if len(reply.Value) != 8 {
			return errMalformed
		}
		value, cas = binary.BigEndian.Uint64(reply.Value), CAS(reply.CAS)
		return nil
	})
	return value, cas, err
}

func (w writeOptions) request(op protocol.Opcode) *protocol.Packet {
	return &protocol.Packet{Opcode: op, CAS: uint64(w.cas), Frames: w.frames}
}

func (w writeOptions) store(op protocol.Opcode, value []byte) *protocol.Packet {
	p := w.request(op)
	p.Extras, p.Value = binary.BigEndian.AppendUint64(nil, uint64(w.flags)<<32|uint64(w.expiry)), value
	return p
}

func (c Collection) write(ctx context.Context, key string, request *protocol.Packet) (cas CAS, err error) {
	err = c.call(ctx, key, request, func(reply *protocol.Packet) error {
		cas = CAS(reply.CAS)
		return nil
	})
	return cas, err
}

// call sends a request about a key, and has its reply read while that is valid.
func (c Collection) call(ctx context.Context, key string, request *protocol.Packet, read func(*protocol.Packet) error) error {
	if err := checkSizes(key, request.Value); err != nil {
		return err
	}
	return c.runner.run(ctx, c.name, func(conn *conn, id collectionID) error {
		conn.address(request, id, key)
		reply, err := conn.call(ctx, request)
		if err != nil {
			return err
		}
		return read(&reply)
	})
}

// checkSizes refuses what might not fit a packet's header.
func checkSizes(key string, value []byte) error {
	switch {
	case len(key) > document.MaxKeySize:
		return public(protocol.Invalidf("the key has %d bytes; the limit is %d", len(key), document.MaxKeySize))
	case len(value) > document.MaxValueSize:
		return public(protocol.Errorf(protocol.StatusTooBig, "the value has %d bytes; the limit is %d", len(value), document.MaxValueSize))
	}
	return nil
}

func (c *conn) address(request *protocol.Packet, id collectionID, key string) {
	request.Key = append(protocol.AppendLEB128(request.Key[:0], uint32(id)), key...)
	request.VBucket = uint16(document.VBucketOf(request.Key[len(request.Key)-len(key):], c.socket.Map.VBuckets))
}
