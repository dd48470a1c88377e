package messages

import (
	"slices"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

// Request asks a vbucket to run a document command. Connections reuse their
// requests, so it carries its own result and a Caller in place of a Reply.
type Request struct {
	kv.Command
	Result kv.Result
	// Arrived is when the request was read. Reading the clock once for a batch
	// is cheaper; if it is zero, the vbucket reads the clock.
	Arrived time.Time
	// Durable delays the answer to a change until it is fsynced.
	Durable bool
	// Reap is set by the compactor in place of a command: it is the seqno of a
	// document to expire or a tombstone to purge, if that is still the key's.
	Reap   document.Seqno
	Caller Caller
	// Client is nil unless the command comes from a connection.
	Client Client

	// The vbucket sets these. Prefetched says that a Prefetch found the key
	// uncached, and SharesReply that other requests have the same Result.Value,
	// which must therefore not be reused.
	Prefetched, SharesReply bool
}

// Caller is the sender of a Request. The vbucket calls it, so it must not block.
type Caller interface {
	// Delayed says that the command has run, and its answer waits for an fsync.
	Delayed()
	// Finished says that Result is set. The request is the caller's again.
	Finished()
}

// Client is the connection that a Request came from, which has an order and
// bounds to keep. The vbucket calls it, so it must not block.
type Client interface {
	// Fetching says that the command is parked until its key is read from disk.
	Fetching()
	// Fenced asks whether it may wait for a transaction. An error refuses it.
	Fenced() error
	// Room asks whether a large reply can be taken now. If not, the command has
	// had no effect, and the request is the client's again, to send later.
	Room(reply []byte) bool
	// Gone reports whether the other end has hung up.
	Gone() bool
}

// LargeReply is the size above which a vbucket always asks for Room.
const LargeReply = 4 << 10

// ErrHungUp refuses a command that waits for a transaction when its client is Gone.
var ErrHungUp = protocol.Errorf(protocol.StatusTryAgain, "the client hung up while a transaction held the key")

// Prefetch tells a vbucket of a request that is yet to be sent to it, so that its
// key can be read from disk meanwhile.
type Prefetch struct {
	For *Request
}

// Fail answers the request with an error.
func (r *Request) Fail(err error) {
	r.Result.Reset()
	r.Result.Err = protocol.AsError(err)
	r.Caller.Finished()
}

// Detach copies what the request borrows from a connection's buffer.
func (r *Request) Detach() { r.Key, r.Value = slices.Clone(r.Key), slices.Clone(r.Value) }

// Fetch asks a fetcher to read a key from disk, and to answer with Fetched.
type Fetch struct {
	Keyspace store.Keyspace
	Key      []byte
	// HeadSuffices is set if the value may be left out.
	HeadSuffices bool
	// For is the vbucket that asks.
	For actorkit.Address
}

// Fail tells the vbucket that the fetch is not coming.
func (f *Fetch) Fail(err error) {
	f.For.Send(&Fetched{Fetch: f, Err: err})
}

// Fetched answers a Fetch.
type Fetched struct {
	Fetch *Fetch
	Item  document.Item
	// Omitted is the length of the value, if that was left out.
	Omitted int
	Err     error
}
