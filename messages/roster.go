// Package messages defines every message between settee's actors, and the
// [Roster] through which they find one another.
//
// A request is a verb and a fact is in the past tense. A message that embeds an
// actorkit.Reply is always answered. A sent message belongs to its receiver.
//
// The types here are made of the daemon's internal ones, so no other program
// can use them. The package for programs is client.
package messages

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

// Roster is what the actors of one bucket share: one another's addresses, which
// are fixed before the first message, and a few values that are safe for
// concurrent use.
type Roster struct {
	Name string
	// Config is replaced when the bucket is updated. Its name, vbuckets and
	// memory never change.
	Config atomic.Pointer[config.Bucket]
	// Manifest is the bucket's, as of the last change that every vbucket has.
	Manifest atomic.Pointer[collections.Manifest]
	// Following is set while the bucket is a replica of another daemon's.
	Following atomic.Bool
	// Backlog is about the bytes of the writes that are not yet on disk.
	Backlog atomic.Int64
	// Blocked is about the bytes of the plain commands that wait for transactions.
	Blocked atomic.Int64
	// DiskFull is set while writes that add data are refused.
	DiskFull    atomic.Bool
	MinFreeDisk int64

	Store   *store.Store
	Clock   document.Clock
	Now     func() time.Time
	Log     hclog.Logger
	Metrics *metrics.Bucket
	// Closing ends when the bucket begins to shut down.
	Closing context.Context
	// Fatal ends the process, and does not return.
	Fatal func(error)

	Bucket, Steward, Compactor, Locks, Revert, Cleanup actorkit.Address
	// The first flusher also commits transactions.
	VBuckets, Flushers, Fetchers []actorkit.Address

	// LastTxn is the ID that was given out last.
	LastTxn atomic.Uint64
	// OpenTxns counts the transactions that hold locks or wait for them.
	OpenTxns atomic.Int64
	// Buffered is the bytes that transactions hold in memory.
	Buffered atomic.Int64
	// Ranges holds the range locks that are granted. The lock manager replaces it.
	Ranges atomic.Pointer[document.RangeIndex]
	// Revision grows whenever what clients are told of the bucket changes.
	Revision atomic.Int64
	// Streams lists the bucket's DCP connections, and Replica describes its own
	// link to a source.
	Streams StreamRegistry
	Replica atomic.Pointer[ReplicaStatus]

	visitors sync.RWMutex
	// census is held while the vbuckets are asked for their counts, and shared while
	// a commit's fences are lifted. So every mailbox has the two in the same order.
	census sync.RWMutex
}

// Enter keeps the bucket open until Leave, and reports false if it is closing.
// Whoever has entered must leave soon after Closing ends.
func (r *Roster) Enter() bool { return r.Closing.Err() == nil && r.visitors.TryRLock() }

// Leave ends an Enter.
func (r *Roster) Leave() { r.visitors.RUnlock() }

// ShutOut waits until everyone has left, and admits nobody afterwards.
func (r *Roster) ShutOut() { r.visitors.Lock() }

// NewTxnID returns an ID above every one in use or on disk.
func (r *Roster) NewTxnID() document.TxnID { return document.TxnID(r.LastTxn.Add(1)) }

// VBucket returns the address of the vbucket that a client named.
func (r *Roster) VBucket(id document.VBucketID) (actorkit.Address, error) {
	if int(id) >= len(r.VBuckets) {
		return nil, protocol.Errorf(protocol.StatusNotMyVBucket, "there is no vbucket %d: the bucket has %d", id, len(r.VBuckets))
	}
	return r.VBuckets[id], nil
}

// VBucketOf returns the vbucket to which a key hashes.
func (r *Roster) VBucketOf(key []byte) document.VBucketID {
	return document.VBucketOf(key, len(r.VBuckets))
}

// ErrDiskFull refuses a write that would add data.
var ErrDiskFull = protocol.Errorf(protocol.StatusDiskFull,
	"the disk has less than min_free_disk left: reads, deletes and drops go on, and writes resume once there is room")

// CheckDisk updates DiskFull.
func (r *Roster) CheckDisk() {
	free, known := r.Store.FreeSpace()
	full := known && free < r.MinFreeDisk
	switch was := r.DiskFull.Swap(full); {
	case full && !was:
		r.Log.Error("the disk is nearly full, so writes are refused", "free", free, "min_free_disk", r.MinFreeDisk)
		go r.awaitRoom()
	case was && !full:
		r.Log.Info("the disk has room again, so writes resume", "free", free)
	}
}

// awaitRoom checks the disk until it has room. No write would prompt a check.
func (r *Roster) awaitRoom() {
	const interval = 250 * time.Millisecond
	for r.DiskFull.Load() {
		select {
		case <-r.Closing.Done():
			return
		case <-time.After(interval):
			r.CheckDisk()
		}
	}
}

// AskVBuckets puts a question to every vbucket, and returns the answers in order.
func AskVBuckets[T any](r *Roster, question func() actorkit.Question[T]) ([]T, error) {
	pending := make([]actorkit.Pending[T], len(r.VBuckets))
	for i, vb := range r.VBuckets {
		pending[i] = actorkit.Post(vb, question())
	}
	return actorkit.WaitAll(pending)
}

// Sync returns once every write acknowledged so far is on disk.
func (r *Roster) Sync() error {
	_, err := AskVBuckets(r, func() actorkit.Question[actorkit.Done] { return &Sync{} })
	return err
}
