package status

import (
	"fmt"
	"math"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/messages"
)

// A status lists this many of the oldest owners, and this many locks of each.
const (
	ownersListed = 100
	locksListed  = 4
)

// Transactions describes the lock manager, whose owners are transactions and
// manifest changes.
type Transactions struct {
	Open    int64   `json:"open"`
	Holding int     `json:"holding"`
	Waiting int     `json:"waiting"`
	Oldest  []Owner `json:"oldest"`
}

// Owner holds locks, or waits for them.
type Owner struct {
	ID         document.TxnID `json:"id"`
	Label      string         `json:"label"`
	AgeSeconds float64        `json:"age_seconds"`
	// TimeoutSeconds is the age at which a transaction is reverted. Other owners have none.
	TimeoutSeconds float64 `json:"timeout_seconds,omitempty"`
	// WaitsFor is an owner in its way, or zero if it holds its locks.
	WaitsFor document.TxnID `json:"waits_for,omitempty"`
	// Locks are the first few, in words, and MoreLocks counts the rest.
	Locks     []string `json:"locks"`
	MoreLocks int      `json:"more_locks,omitempty"`
}

// AllTransactions lists every owner. The caller must have entered the bucket.
func AllTransactions(bucket *actors.Bucket) (Transactions, error) {
	return listOwners(bucket, math.MaxInt)
}

func transactionsOf(bucket *actors.Bucket) (Transactions, error) {
	return listOwners(bucket, ownersListed)
}

func listOwners(bucket *actors.Bucket, limit int) (Transactions, error) {
	report, err := actorkit.Ask(bucket.Locks, &messages.ListLocks{Limit: limit})
	t := Transactions{Open: bucket.Txns.Open(), Holding: report.Holding, Waiting: report.Waiting, Oldest: []Owner{}}
	manifest := bucket.Manifest.Load()
	for _, o := range report.Owners {
		owner := Owner{ID: o.ID, Label: o.Label, AgeSeconds: max(0, time.Since(o.Since).Round(time.Millisecond).Seconds()), WaitsFor: o.WaitsFor}
		if o.Txn != nil {
			owner.TimeoutSeconds = o.Txn.Timeout.Seconds()
		}
		for _, l := range o.Locks {
			switch {
			case l.Kind != document.LockKeys && !l.Exclusive: // every transaction has these
			case len(owner.Locks) < locksListed:
				owner.Locks = append(owner.Locks, describeLock(l, manifest))
			default:
				owner.MoreLocks++
			}
		}
		t.Oldest = append(t.Oldest, owner)
	}
	return t, err
}

func describeLock(l document.Lock, m *collections.Manifest) string {
	mode, where := "shared", "collection "+l.Collection.String()
	if l.Exclusive {
		mode = "exclusive"
	}
	if c := m.Collection(l.Collection); c != nil {
		where = m.Path(c)
	}
	switch key, single := l.Key(); {
	case l.Kind == document.LockBucket:
		return mode + " bucket"
	case l.Kind == document.LockCollection || (l.Start == "" && l.End == ""):
		return mode + " " + where
	case single:
		return fmt.Sprintf("%s %s %q", mode, where, key)
	case l.End == "":
		return fmt.Sprintf("%s %s from %q", mode, where, l.Start)
	}
	return fmt.Sprintf("%s %s from %q to %q", mode, where, l.Start, l.End)
}
