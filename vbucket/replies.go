package vbucket

import (
	"bytes"

	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// burstReply is messages.LargeReply for commands that were parked, as thousands
// may be answered before any client has read a byte.
const burstReply = 512

// burst is a queue that is being resumed. Reads in a row that ask the same share
// one reply, however many connections they come from.
type burst struct {
	queue *queue
	// asked is the last read, if its reply was large and no write has run since.
	asked  *kv.Command
	result kv.Result
	// head is the key's document less its value, until a command has been offered it.
	head *messages.Fetched
}

// takeHead returns the head if it will do for the command, and nil otherwise.
func (b *burst) takeHead(r *messages.Request, now document.Time) (head *messages.Fetched) {
	if b == nil {
		return nil
	}
	if head, b.head = b.head, nil; head == nil || !r.Op.Blind() || head.Item.Due(now) {
		return nil
	}
	return head
}

// large returns the size above which a reply needs room. The burst is nil for a
// command that was never parked.
func (b *burst) large() int {
	if b == nil {
		return messages.LargeReply
	}
	return burstReply
}

func (b *burst) repeats(r *messages.Request) bool {
	return b != nil && b.asked != nil && b.asked.Op == r.Op && b.asked.Subdoc == r.Subdoc && bytes.Equal(b.asked.Value, r.Value)
}

// read answers a command that changes nothing, or hands it back.
func (vb *core) read(c *collections.Open, cur *document.Item, r *messages.Request, b *burst) {
	if b.repeats(r) {
		r.Result, r.SharesReply = b.result, true
	} else if vb.apply(c, cur, r); b != nil && len(b.queue.requests) > 1 && len(r.Result.Value) > burstReply {
		b.asked, b.result = &kv.Command{Op: r.Op, Subdoc: r.Subdoc, Value: bytes.Clone(r.Value)}, r.Result
		r.SharesReply = true
	}
	if b.hasRoom(r, r.Result.Value) {
		vb.finish(r, cur.Seqno)
	}
}

// mayWrite reports whether a write can run. If not, it has been handed back.
func (b *burst) mayWrite(r *messages.Request, cur *document.Item) bool {
	if b != nil {
		b.asked = nil
	}
	return (r.Op != kv.GetAndTouch && r.Op != kv.GetAndLock) || b.hasRoom(r, cur.Value)
}

func (b *burst) hasRoom(r *messages.Request, reply []byte) bool {
	return len(reply) <= b.large() || r.Client == nil || r.Client.Room(reply)
}
