package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// Log puts the batches of a cluster's bucket in one order for all its copies. A
// store that has one never writes to Pebble itself. Its batches come back to every
// member's [DB.Apply] once a majority has them, so nothing in Pebble is ever undone,
// and any copy is a state that a crash of the leader could have left.
type Log interface {
	// Append returns once the batch is committed, and applied to this node's
	// database. It keeps no reference to it.
	Append(batch []byte) error
	// Advise has [DB.Advise] called on the other members, if that is convenient.
	Advise(advice []byte)
	// Confirm returns once a majority has confirmed, since the call, that no other
	// node leads.
	Confirm() error
	// Ended reports whether every call from now on fails.
	Ended() bool
}

// ErrDeposed is what a Log fails with, for good, once this node has ceased to lead.
// A batch that gets it may be committed all the same.
var ErrDeposed = protocol.Errorf(protocol.StatusAmbiguous, "this node ceased to lead the bucket, so the change may or may not have been made: read before you repeat it")

// Lead recovers the bucket as Open does, but through a log. continues says that
// the last leader stored all that it had acknowledged, so no vbucket need branch.
func (s *DB) Lead(log Log, replica, continues bool) (*Store, error) {
	led := newStore(s, log)
	if err := led.start(replica, !continues); err != nil {
		return nil, err
	}
	return led, nil
}

// Confirm returns once it is certain that, at the call, the bucket had no newer
// data on another node.
func (s *Store) Confirm() error {
	if s.log == nil {
		return nil
	}
	return s.log.Confirm()
}

// Replicated reports whether the store is a cluster's.
func (s *Store) Replicated() bool { return s.log != nil }

// Deposed reports whether the store is a cluster's, and can be written no more.
func (s *Store) Deposed() bool { return s.log != nil && s.log.Ended() }

// SoleKey is for a database that holds one value, and no bucket.
var SoleKey = []byte{kindBucket}

// AppliedRange holds the record that says how much of a cluster's log a store has.
var AppliedRange = PrefixRange([]byte{kindApplied})

// Applied returns that record, or nil.
func (r reader) Applied() ([]byte, error) { return r.Get(AppliedRange.Start) }

// Apply writes batches of a log and a new applied record, all or nothing, without
// an fsync. It is for one caller at a time.
func (s *DB) Apply(batches [][]byte, applied []byte) error {
	if s.applying == nil {
		s.applying = s.db.NewBatch()
	}
	defer s.applying.Reset()
	for _, encoded := range batches {
		var b pebble.Batch // which only lends its bytes
		if err := cmp.Or(b.SetRepr(encoded), s.applying.Apply(&b, nil)); err != nil {
			return corruption(fmt.Errorf("the log has a batch that cannot be read: %w", err))
		}
	}
	if err := s.applying.Set(AppliedRange.Start, applied, nil); err != nil {
		return err
	}
	return s.applying.Commit(pebble.NoSync)
}

// EncodePut returns a batch, as a [Log] takes it, that stores one value.
func EncodePut(key, value []byte) []byte {
	var b pebble.Batch
	_ = b.Set(key, value, nil) // only an indexed batch can fail
	return b.Repr()
}

// advice is what a leader has compacted. A compaction is no batch, so its followers
// would otherwise keep the space of whatever was dropped.
type advice struct {
	garbage    []Garbage
	everything bool
}

func (a advice) encode() []byte {
	t := schema.AdviceT{Everything: a.everything}
	for _, g := range a.garbage {
		t.Entries = append(t.Entries, &schema.GarbageT{Start: g.Start, End: g.End, Size: g.Bytes})
	}
	return schema.Encode(&t)
}

// Advise notes a leader's advice for the next Tidy.
func (s *DB) Advise(encoded []byte) {
	t, err := schema.Decode(encoded, schema.GetRootAsAdvice)
	if err != nil {
		return // it would only have saved space
	}
	garbage := make([]Garbage, len(t.Entries))
	for i, g := range t.Entries {
		garbage[i] = Garbage{Range{g.Start, g.End}, g.Size}
	}
	if s.advised.keep(garbage); t.Everything {
		s.advisedAll.Store(true)
	}
}

// Tidy gives back a follower's disk space, as the compactor does a leader's. It is
// to be called at intervals.
func (s *DB) Tidy(ctx context.Context) error {
	garbage := s.advised.take()
	if s.advisedAll.Swap(false) {
		return s.compactAll(ctx)
	}
	if err := s.reclaim(ctx, garbage); err != nil {
		return err
	}
	return s.Settle(ctx)
}
