package store

import (
	"errors"
	"math/rand/v2"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// VBucket is a vbucket's record.
type VBucket struct {
	Partition
	State document.VBucketState
	High  document.Seqno
	// Purge is the highest seqno of a tombstone that is gone. The ledger says whose
	// each was, but for the drop events up to PurgedEvent, which may be any scope's.
	Purge, PurgedEvent document.Seqno
	// Snapshot is the one that a replica is receiving.
	Snapshot document.Snapshot
	MaxCAS   document.CAS
	Due      Due
	// IndexEntries counts the entries of the seqno index, stale ones too.
	IndexEntries int64
}

// Due tells the compactor when a vbucket is worth a visit. Either time may be
// earlier than the truth, never later.
type Due struct {
	Expiry    document.Time // the first at which a document expires
	Tombstone document.Time // when the oldest tombstone was made
}

// Note takes an item into account.
func (d *Due) Note(state document.State, expiry document.Time) {
	if state == document.Live {
		d.Expiry = document.Earliest(d.Expiry, expiry)
	} else if state.Tombstone() {
		d.Tombstone = document.Earliest(d.Tombstone, expiry)
	}
}

// With returns the earlier of each pair of times.
func (d Due) With(other Due) Due {
	return Due{document.Earliest(d.Expiry, other.Expiry), document.Earliest(d.Tombstone, other.Tombstone)}
}

// Loaded is all that a vbucket needs from disk to start.
type Loaded struct {
	VBucket
	Failover document.FailoverLog
	Ledger   *collections.Ledger
}

// NewBranch returns a failover entry with a random 48-bit UUID that is not zero.
func NewBranch(at document.Seqno) document.Branch {
	return document.Branch{UUID: document.UUID(1 + rand.Uint64N(1<<48-1)), Seqno: at}
}

// Load reads the records of a vbucket that is not [Store.Lagging].
func (r reader) Load(id document.VBucketID) (Loaded, error) {
	vb, err := r.vbucket(id)
	if err != nil {
		return Loaded{}, err
	}
	log, err := r.failover(vb.Partition)
	if err != nil {
		return Loaded{}, err
	}
	ledger, err := r.Ledger(vb.Partition)
	if err != nil {
		return Loaded{}, err
	}
	ledger.BoundPurges(vb.Purge)
	return Loaded{vb, log, ledger}, nil
}

func (r reader) vbucket(id document.VBucketID) (VBucket, error) {
	t, err := getTable(r, vbucketKey(id), schema.GetRootAsVBucketRecord)
	if err != nil {
		return VBucket{}, err
	}
	if t == nil {
		return VBucket{}, r.corrupt(vbucketKey(id), errors.New("the vbucket's record is missing"))
	}
	return vbucketOf(id, t), nil
}

func vbucketOf(id document.VBucketID, t *schema.VBucketRecordT) VBucket {
	return VBucket{
		Partition:    Partition{id, Incarnation(t.Incarnation)},
		State:        document.VBucketState(t.State),
		High:         document.Seqno(t.HighSeqno),
		Purge:        document.Seqno(t.PurgeSeqno),
		PurgedEvent:  document.Seqno(t.PurgedEventSeqno),
		Snapshot:     document.Snapshot{Start: document.Seqno(t.SnapshotStart), End: document.Seqno(t.SnapshotEnd)},
		MaxCAS:       document.CAS(t.MaxCas),
		Due:          Due{document.Time(t.NextExpiry), document.Time(t.OldestTombstone)},
		IndexEntries: t.IndexEntries,
	}
}

func (b *Batch) setVBucket(vb *VBucket) { b.set(vbucketKey(vb.VBucket), schema.Encode(vb.table())) }

func (vb *VBucket) table() *schema.VBucketRecordT {
	return &schema.VBucketRecordT{
		Incarnation:      uint32(vb.Incarnation),
		State:            byte(vb.State),
		HighSeqno:        uint64(vb.High),
		PurgeSeqno:       uint64(vb.Purge),
		PurgedEventSeqno: uint64(vb.PurgedEvent),
		SnapshotStart:    uint64(vb.Snapshot.Start),
		SnapshotEnd:      uint64(vb.Snapshot.End),
		MaxCas:           uint64(vb.MaxCAS),
		NextExpiry:       uint32(vb.Due.Expiry),
		OldestTombstone:  uint32(vb.Due.Tombstone),
		IndexEntries:     vb.IndexEntries,
	}
}

func (r reader) failover(p Partition) (document.FailoverLog, error) {
	t, err := getTable(r, p.localKey(localFailover), schema.GetRootAsFailoverLog)
	if err != nil {
		return nil, err
	}
	if t == nil || len(t.Entries) == 0 {
		return nil, r.corrupt(p.localKey(localFailover), errors.New("the failover log is missing"))
	}
	log := make(document.FailoverLog, len(t.Entries))
	for i, e := range t.Entries {
		log[i] = document.Branch{UUID: document.UUID(e.Uuid), Seqno: document.Seqno(e.Seqno)}
	}
	return log, nil
}

func (b *Batch) setFailover(p Partition, log document.FailoverLog) {
	var t schema.FailoverLogT
	for _, branch := range log {
		t.Entries = append(t.Entries, &schema.BranchT{Uuid: uint64(branch.UUID), Seqno: uint64(branch.Seqno)})
	}
	b.set(p.localKey(localFailover), schema.Encode(&t))
}
