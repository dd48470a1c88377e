package undo

import (
	"errors"
	"fmt"
	"slices"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/store"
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

// replay carries out the first few tasks of a log and deletes them in the same
// batch, so that a crash repeats none and skips none. It moves the log's start
// past them, as scanning over deleted entries would make a long log quadratic.
func replay(db Store, log *store.Range) (done []store.Change, err error) {
	var batch []store.Change
	var failed error
	size := 0
	err = db.Scan(*log, func(key, value []byte) bool {
		var task store.Change
		if task, failed = decodeTask(key, value); failed != nil {
			return false
		}
		done, batch = append(done, task), append(batch, task, store.Change{Kind: store.Delete, Key: slices.Clone(key)})
		size += len(value)
		return len(done) < stepTasks && size < stepBytes
	})
	if err = errors.Join(err, failed); err != nil || len(done) == 0 {
		return nil, err
	}
	if err := db.Write(batch, store.Unsynced); err != nil {
		return nil, err
	}
	log.Start = batch[len(batch)-1].Key
	return done, nil
}

// Revert undoes one scope. It keeps nothing that is not on disk, so a new one
// goes on where another stopped.
type Revert struct {
	db  Store
	id  document.TxnID
	log store.Range
}

// NewRevert returns the revert of a scope, whose locks must be held until it is done.
func NewRevert(db Store, id document.TxnID) *Revert { return &Revert{db, id, tasksOf(undoPrefix, id)} }

// Step does a bounded part of the work. When it reports done, that is durable.
// A scope that never reached the disk is done at once.
func (r *Revert) Step() (done bool, err error) {
	record, found, err := readRecord(r.db, r.id)
	switch {
	case err != nil:
		return false, err
	case !found || record.IgnoreCleanupTasks:
		return true, nil
	case len(record.Locks) == 0:
		return false, fmt.Errorf("cannot revert scope %d: %w", r.id, ErrCommitted)
	}
	if tasks, err := replay(r.db, &r.log); err != nil || len(tasks) > 0 {
		return false, err
	}
	err = r.db.Write([]store.Change{Record{ID: r.id, IgnoreCleanupTasks: true}.put()}, store.Synced)
	return err == nil, err
}

// Cleanup finishes a scope that has committed or been reverted. Like a Revert it
// resumes from disk.
type Cleanup struct {
	db  Store
	id  document.TxnID
	log store.Range
	// Deleted are the ranges that its tasks have deleted so far.
	Deleted []store.Range
}

// NewCleanup returns the cleanup of a scope.
func NewCleanup(db Store, id document.TxnID) *Cleanup {
	return &Cleanup{db: db, id: id, log: tasksOf(cleanupPrefix, id)}
}

// Step does a bounded part of the work. The last one deletes both logs and the
// scope's record.
func (c *Cleanup) Step() (done bool, err error) {
	record, found, err := readRecord(c.db, c.id)
	switch {
	case err != nil || !found:
		return err == nil, err
	case len(record.Locks) > 0:
		return false, fmt.Errorf("cannot clean up scope %d: %w", c.id, errUncommitted)
	case !record.IgnoreCleanupTasks:
		tasks, err := replay(c.db, &c.log)
		for _, t := range tasks {
			c.Deleted = append(c.Deleted, store.Range{Start: t.Key, End: t.Value})
		}
		if err != nil || len(tasks) > 0 {
			return false, err
		}
	}
	undo, cleanup := tasksOf(undoPrefix, c.id), tasksOf(cleanupPrefix, c.id)
	err = c.db.Write([]store.Change{
		{Kind: store.DeleteRange, Key: undo.Start, Value: undo.End},
		{Kind: store.DeleteRange, Key: cleanup.Start, Value: cleanup.End},
		{Kind: store.Delete, Key: scopeKey(scopePrefix, c.id)},
	}, store.Synced)
	return err == nil, err
}
