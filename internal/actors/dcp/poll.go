package dcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// pollInterval is how often a follower measures its lag and asks again for the
// streams that it lacks. The answers also show that the source is alive.
const pollInterval = 500 * time.Millisecond

type poll struct{}

func (f *follower) poll(c *consumer) {
	if f.survey == nil {
		f.beginSurvey(c)
	}
	actorkit.After(pollInterval, c.self, poll{})
}

// refused takes the source's refusal of one stream. If that may pass, the next
// poll asks again while the other vbuckets go on.
func (f *follower) refused(in *inflow, err error) error {
	switch status := protocol.StatusOf(err); {
	case status == protocol.StatusNotMyVBucket && in.flags&protocol.StreamActiveOnly != 0:
		err = errNotBelieved
	case status != protocol.StatusNotMyVBucket && status != protocol.StatusTryAgain:
		return fmt.Errorf("vbucket %d: %w", in.vbucket, err)
	}
	f.waiting[in.vbucket] = err
	return nil
}

// parseHighs reads the answer to get all seqnos. A vbucket that it lacks has none.
func parseHighs(b []byte, vbuckets int) []document.Seqno {
	const entrySize = 2 + 8
	highs := make([]document.Seqno, vbuckets)
	for ; len(b) >= entrySize; b = b[entrySize:] {
		if id := int(binary.BigEndian.Uint16(b)); id < vbuckets {
			highs[id] = document.Seqno(binary.BigEndian.Uint64(b[2:]))
		}
	}
	return highs
}

// deepestChain ends the count in a ring of replicas, which has no active.
const deepestChain = 16

// measure compares the source's high seqnos with this bucket's. Only from its
// first answer on does a connection count as one, or a lag of zero would be
// reported that nobody had measured.
func (f *follower) measure(c *consumer, s *survey, own []messages.Status, highs []document.Seqno) {
	var lag document.Seqno
	level := s.Depth > 0 && s.Depth < deepestChain
	for i, high := range highs {
		id := document.VBucketID(i)
		in := c.inflows[id]
		switch {
		case errors.Is(f.waiting[id], errNotBelieved): // these seqnos are of another history
			lag += high
		case in != nil && !in.open: // and these may turn out to be
			lag += high
		default:
			lag += high - min(high, own[id].High)
		}
		level = level && in != nil && in.open && lastWhole(&own[id]) >= in.target
	}
	f.report(func(r *ReplicaStatus) {
		r.Lag, r.Measured, r.Highs, r.Asked, r.Depth, r.Error = lag, time.Now(), highs, s.asked, 0, f.trouble()
		if level {
			r.Depth, r.Level = s.Depth+1, s.level()
		}
		if !r.Connected {
			r.Connected, r.Since = true, r.Measured
			f.env.Log.Info("following the source", "address", f.source.Address, "bucket", f.source.Bucket)
		}
	})
}

// trouble says why some vbuckets of a connected replica get no changes, if any do not.
func (f *follower) trouble() string {
	switch {
	case f.env.Disk.Full():
		return "this disk has less than min_free_disk left"
	case len(f.waiting) == 0:
		return ""
	}
	id := slices.Min(slices.Collect(maps.Keys(f.waiting)))
	return fmt.Sprintf("vbucket %d has no stream: %v", id, f.waiting[id])
}

func (f *follower) report(change func(*ReplicaStatus)) {
	status := *f.status
	if change(&status); status.Error != "" && status.Error != f.status.Error {
		f.env.Log.Warn("cannot follow the source, and will keep trying", "address", f.source.Address, "error", status.Error)
	}
	f.manager.replica.CompareAndSwap(f.status, &status)
	f.status = &status
}
