package server

import (
	"math/bits"

	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/protocol"
)

// tally counts the outcomes of a batch, so that the bucket's counters, which all
// connections share, are touched once for each kind.
type tally struct {
	counts [metrics.Outcomes]int64
	used   uint32 // a bit for each count that is not zero
	misses int64
}

func (t *tally) note(o metrics.Outcome) {
	t.counts[o]++
	t.used |= 1 << o
}

// add counts a finished command. One that was refused is neither a hit nor a miss.
func (t *tally) add(cmd *kv.Command, res *kv.Result) {
	missed := res.Err != nil && res.Err.Status == protocol.StatusNotFound
	if missed {
		t.misses++
	}
	either := func(hit, miss metrics.Outcome) {
		if res.Err == nil {
			t.note(hit)
		} else if missed {
			t.note(miss)
		}
	}
	created := res.Probed.Facts&protocol.MetaCreated != 0
	switch cmd.Op {
	case kv.Get, kv.GetMeta, kv.Lookup, kv.Probe, kv.GetAndProbe, kv.GetAndLock:
		either(metrics.GetHit, metrics.GetMiss)
	case kv.Touch, kv.GetAndTouch:
		if created { // the client found nothing, and is to compute the value
			t.note(metrics.GetMiss)
		} else if cmd.Meta.Asked && !cmd.Meta.Touch {
			either(metrics.GetHit, metrics.GetMiss)
		} else {
			either(metrics.TouchHit, metrics.TouchMiss)
		}
	case kv.Delete:
		either(metrics.DeleteHit, metrics.DeleteMiss)
	case kv.Increment:
		if !created {
			either(metrics.IncrementHit, metrics.IncrementMiss)
		}
	case kv.Decrement:
		if !created {
			either(metrics.DecrementHit, metrics.DecrementMiss)
		}
	case kv.Set, kv.Replace:
		if cmd.CAS != 0 && res.Err == kv.ErrExists {
			t.note(metrics.CASMismatch)
		} else if cmd.CAS != 0 {
			either(metrics.CASHit, metrics.CASMiss)
		}
		fallthrough
	case kv.Add, kv.Append, kv.Prepend, kv.Mutate:
		t.note(metrics.StoreAsked)
		created = res.Changed
	case kv.Unlock:
	}
	if created {
		t.note(metrics.Stored)
	}
}

// report moves the counts to the bucket's.
func (t *tally) report(m *metrics.Bucket) {
	for ; t.used != 0; t.used &= t.used - 1 {
		o := bits.TrailingZeros32(t.used)
		m.Outcomes[o].Add(t.counts[o])
		t.counts[o] = 0
	}
	if t.misses != 0 {
		m.Misses.Add(t.misses)
		t.misses = 0
	}
}
