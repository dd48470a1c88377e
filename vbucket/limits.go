package vbucket

import (
	"time"

	"github.com/settee/settee/internal/base/config"
)

const (
	// maxLag is how old a vbucket's oldest unflushed write may get before new
	// ones wait for the disk. It keeps a crash from losing much more than a second.
	maxLag = 1500 * time.Millisecond

	// With maxParked commands waiting, no more may wait for a transaction. Those
	// that wait for a fetch have as much room again, so that a locked key cannot
	// get other keys refused.
	maxParked = 1 << 14
	// maxWait bounds how long one waits for a transaction. It is twice a
	// transaction's default timeout; any later, and a write would land long after
	// its client gave up.
	maxWait = 30 * time.Second
	// maxOrphanWait is the same for a command whose client has hung up. It is not
	// zero, as some clients send their writes and leave.
	maxOrphanWait = time.Second
	// parkedOverhead is about the memory of a command beside its key and value. A
	// value up to smallValue is of the same order.
	parkedOverhead = 512
	smallValue     = 4 << 10

	// maxDocumentLocks bounds what get-and-lock can hold at once.
	maxDocumentLocks = 1 << 16

	// fetchesPerTurn is how many misses in a row go to one fetcher, which then
	// wakes once for them all.
	fetchesPerTurn = 16

	// trimPages is how many pages a command may recycle. Each adds one at most.
	trimPages = 4
)

// limits are the bounds that follow from the bucket's memory.
type limits struct {
	// With more than slow bytes unflushed in the bucket, writes wait for the disk.
	// With more than full, they are refused.
	slow, full int64
	// blocked is how many bytes of commands may wait for transactions in the bucket.
	blocked int64
	// quantum is how far this vbucket's share of the backlog may be out of date.
	// Reporting every write would have all cores fight over one cache line.
	quantum int64
}

func limitsOf(b *config.Bucket) limits {
	const (
		largestBacklog = 128 << 20
		// A checkpoint is a whole vbucket's backlog, copied twice on its way to disk.
		largestCheckpoint = 16 << 20
		// What connections have in hand lands in the backlog even when they are slowed.
		inHand = 32 << 20
		// It is more than one connection may have waiting.
		leastBlocked = 24 << 20
	)
	vbuckets := int64(b.VBuckets)
	slow := min(b.Memory/4, largestBacklog, largestCheckpoint*vbuckets)
	return limits{
		slow: slow, full: slow + max(slow, inHand), quantum: slow / 8 / vbuckets,
		blocked: max(b.Memory/8, leastBlocked),
	}
}
