package dcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/messages"
)

// pollInterval is how often a follower measures its lag and asks again for the
// streams that it lacks. The answers also show that the source is alive.
const pollInterval = 500 * time.Millisecond

type poll struct{}

func (f *follower) poll(c *consumer) error {
	for i := range f.roster.VBuckets {
		if id := document.VBucketID(i); c.inflows[id] == nil && !f.roster.DiskFull.Load() {
			if err := c.add(id, 0, nil); err != nil {
				return err
			}
		}
	}
	if !f.measuring {
		f.measuring = true
		c.send(protocol.Packet{Opcode: protocol.OpAllSeqnos})
	}
	actorkit.After(pollInterval, c.self, poll{})
	return nil
}

var errNotBelieved = errors.New("the source is a replica that lacks this history, so the data here is kept: promote one of the two, or follow the active")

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

// measure compares the source's high seqnos with this bucket's. Only from its
// first answer on does a connection count as one, or a lag of zero would be
// reported that nobody had measured.
func (f *follower) measure(c *consumer, seqnos []byte) error {
	const entrySize = 2 + 8
	f.measuring = false
	statuses, err := f.roster.Inspect(messages.Inspect{})
	if err != nil {
		return err
	}
	var lag document.Seqno
	for ; len(seqnos) >= entrySize; seqnos = seqnos[entrySize:] {
		id, high := document.VBucketID(binary.BigEndian.Uint16(seqnos)), document.Seqno(binary.BigEndian.Uint64(seqnos[2:]))
		switch {
		case int(id) >= len(statuses):
		case errors.Is(f.waiting[id], errNotBelieved): // these seqnos are of another history
			lag += high
		case c.inflows[id] != nil && !c.inflows[id].open: // and these may turn out to be
			lag += high
		default:
			lag += high - min(high, statuses[id].High)
		}
	}
	f.report(func(s *messages.ReplicaStatus) {
		s.Lag, s.Measured, s.Error = lag, time.Now(), f.trouble()
		if !s.Connected {
			s.Connected, s.Since = true, s.Measured
			f.roster.Log.Info("following the source", "address", f.source.Address, "bucket", f.source.Bucket)
		}
	})
	return nil
}

// trouble says why some vbuckets of a connected replica get no changes, if any do not.
func (f *follower) trouble() string {
	switch {
	case f.roster.DiskFull.Load():
		return "this disk has less than min_free_disk left"
	case len(f.waiting) == 0:
		return ""
	}
	id := slices.Min(slices.Collect(maps.Keys(f.waiting)))
	return fmt.Sprintf("vbucket %d has no stream: %v", id, f.waiting[id])
}

func (f *follower) report(change func(*messages.ReplicaStatus)) {
	status := *f.status
	if change(&status); status.Error != "" && status.Error != f.status.Error {
		f.roster.Log.Warn("cannot follow the source, and will keep trying", "address", f.source.Address, "error", status.Error)
	}
	f.roster.Replica.CompareAndSwap(f.status, &status)
	f.status = &status
}
