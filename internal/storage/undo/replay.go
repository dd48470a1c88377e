package undo

import (
	"errors"
	"fmt"
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

// The most that one step of a revert or a cleanup does.
const (
	stepTasks = 1024
	stepBytes = 1 << 20
)

// Misuses of a scope on one side of its commit point.
var (
	ErrCommitted   = errors.New("the scope has passed its commit point")
	errUncommitted = errors.New("the scope has not passed its commit point")
)

// replay works through one log of a scope.
type replay struct {
	db  Store
	id  document.TxnID
	log store.Range
	// begun is set once the scope's record has been checked. It holds every lock,
	// so reading it at each step would be quadratic.
	begun bool
	// Dead is what the steps so far have left as garbage on disk.
	Dead store.GarbageSet
}

// some carries out the first few tasks and deletes them in the same batch, so
// that a crash repeats none and skips none. It moves the log's start past them,
// as scanning over deleted entries would make a long log quadratic.
func (r *replay) some() (found bool, err error) {
	var batch []store.Change
	var tasks []task
	var failed error
	size := 0
	err = r.db.Scan(r.log, func(key, value []byte) bool {
		var t task
		if t, failed = decodeTask(key, value); failed != nil {
			return false
		}
		tasks, batch = append(tasks, t), append(batch, t.Change, store.Change{Kind: store.Delete, Key: slices.Clone(key)})
		size += len(value)
		return len(tasks) < stepTasks && size < stepBytes
	})
	if err = errors.Join(err, failed); err != nil || len(tasks) == 0 {
		return false, err
	}
	var ranges []store.Range
	for _, t := range tasks {
		if t.Kind == store.DeleteRange {
			ranges = append(ranges, store.Range{Start: t.Key, End: t.Value})
		} else {
			r.Dead.Add(t.Key, t.size)
		}
	}
	if err := r.measure(ranges...); err != nil {
		return false, err
	}
	if err := r.db.Write(batch, store.Unsynced); err != nil {
		return false, err
	}
	r.Dead.Add(batch[1].Key, size)
	r.log.Start = batch[len(batch)-1].Key
	r.Dead.Add(r.log.Start, 0)
	return true, nil
}

// measure notes ranges that are about to be deleted.
func (r *replay) measure(spans ...store.Range) error {
	garbage, err := r.db.Measure(spans...)
	r.Dead.AddRanges(garbage)
	return err
}

// Revert undoes one scope. A new one goes on where another stopped.
type Revert struct {
	replay
}

// NewRevert returns the revert of a scope, whose locks must be held until it is done.
func NewRevert(db Store, id document.TxnID) *Revert {
	return &Revert{replay{db: db, id: id, log: tasksOf(undoPrefix, id)}}
}

// Step does a bounded part of the work. When it reports done, that is durable.
// A scope that never reached the disk is done at once.
func (r *Revert) Step() (done bool, err error) {
	if !r.begun {
		record, found, err := readRecord(r.db, r.id)
		switch {
		case err != nil:
			return false, err
		case !found || record.IgnoreCleanupTasks:
			return true, nil
		case len(record.Locks) == 0:
			return false, fmt.Errorf("cannot revert scope %d: %w", r.id, ErrCommitted)
		}
		r.begun = true
	}
	if found, err := r.some(); err != nil || found {
		return false, err
	}
	err = r.db.Write([]store.Change{Record{ID: r.id, IgnoreCleanupTasks: true}.put()}, store.Synced)
	return err == nil, err
}

// Cleanup finishes a scope that has committed or been reverted. Like a Revert it
// resumes from disk.
type Cleanup struct {
	replay
	reverted bool
}

// NewCleanup returns the cleanup of a scope.
func NewCleanup(db Store, id document.TxnID) *Cleanup {
	return &Cleanup{replay: replay{db: db, id: id, log: tasksOf(cleanupPrefix, id)}}
}

// Step does a bounded part of the work. The last one deletes both logs and the
// scope's record.
func (c *Cleanup) Step() (done bool, err error) {
	if !c.begun {
		record, found, err := readRecord(c.db, c.id)
		switch {
		case err != nil || !found:
			return err == nil, err
		case len(record.Locks) > 0:
			return false, fmt.Errorf("cannot clean up scope %d: %w", c.id, errUncommitted)
		}
		c.begun, c.reverted = true, record.IgnoreCleanupTasks
	}
	// One log has been worked through, by the revert or just now.
	rest := tasksOf(cleanupPrefix, c.id)
	if !c.reverted {
		if found, err := c.some(); err != nil || found {
			return false, err
		}
		rest = tasksOf(undoPrefix, c.id)
	}
	batch, err := c.deletion(rest)
	if err == nil {
		// A crash that loses this leaves the record, and so the work.
		err = c.db.Write(append(batch, store.Change{Kind: store.Delete, Key: scopeKey(scopePrefix, c.id)}), store.Unsynced)
	}
	return err == nil, err
}

// deletion returns the changes that delete a log. A short one goes key by key, as
// each range deletion slows every read of the store until it is compacted.
func (c *Cleanup) deletion(log store.Range) (batch []store.Change, err error) {
	err = c.db.Scan(log, func(key, _ []byte) bool {
		batch = append(batch, store.Change{Kind: store.Delete, Key: slices.Clone(key)})
		return len(batch) < stepTasks
	})
	if len(batch) == stepTasks {
		batch = []store.Change{{Kind: store.DeleteRange, Key: log.Start, Value: log.End}}
	}
	return batch, errors.Join(err, c.measure(log))
}
