// Package undo makes a group of changes to the store revertible, whatever its size.
//
// A [Scope] buffers its changes. If it commits while they are few, they are one
// batch and nothing else is written. Once they pass a threshold they are spilled:
// written in place, each with an entry in the undo log that restores what it
// replaced, and with a record of the scope's locks. Writing that record again
// without locks is the commit point. So after a crash, a record with locks means
// "take these locks and revert", and one without means "clean up".
//
// What is spilled is a [store.Intent], which leads readers to its undo entry until
// the commit. Callers owe the package locks: exclusive on all that a scope
// writes, from before its first change until it has committed or been reverted.
package undo

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

// version is that of the records below. In version 1 a scope spilled plain
// records, which no reader can tell from committed ones.
const version = 2

// The keys. A scope number is a varint, and a sequence number is big-endian:
// undo entries count down from the largest, so that a forward scan meets the
// newest first, and cleanup tasks count up.
const (
	metadataKey   = store.UndoPrefix + "\x00"
	scopePrefix   = store.UndoPrefix + "\x01"     // scope
	undoPrefix    = store.UndoLogPrefix           // scope, sequence
	cleanupPrefix = store.UndoPrefix + "\x02\x01" // scope, sequence
)

func scopeKey(prefix string, id document.TxnID) []byte {
	return binary.AppendUvarint([]byte(prefix), uint64(id))
}

func taskKey(prefix string, id document.TxnID, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(scopeKey(prefix, id), sequence)
}

func tasksOf(prefix string, id document.TxnID) store.Range {
	return store.PrefixRange(scopeKey(prefix, id))
}

// Scanner is a store, or a snapshot of one.
type Scanner interface {
	Scan(span store.Range, visit func(key, value []byte) bool) error
}

// Store is what the package needs of a store.Store.
type Store interface {
	Scanner
	Get(key []byte) ([]byte, error)
	Write(changes []store.Change, d store.Durability) error
	Measure(spans ...store.Range) ([]store.Garbage, error)
}

// Record describes a scope that is on disk.
type Record struct {
	ID document.TxnID
	// Locks is empty once the scope has committed or been reverted.
	Locks []document.Lock
	// IgnoreCleanupTasks is set by a revert.
	IgnoreCleanupTasks bool
}

// Recover returns the scopes on disk. New scopes must be numbered above all of
// them. Nothing may read the store before it has returned: it first reverts the
// unfinished scopes of version 1, and calls reverting before each.
func Recover(db Store, reverting func(document.TxnID)) ([]Record, error) {
	found, err := readVersion(db)
	if err != nil {
		return nil, err
	}
	records, err := Records(db)
	if err != nil || found == version {
		return records, err
	}
	for i, r := range records {
		if len(r.Locks) == 0 {
			continue
		}
		reverting(r.ID)
		for revert, done := NewRevert(db, r.ID), false; !done; {
			if done, err = revert.Step(); err != nil {
				return nil, err
			}
		}
		records[i] = Record{ID: r.ID, IgnoreCleanupTasks: true}
	}
	value := schema.Encode(&schema.UndoMetadataT{Version: version})
	return records, db.Write([]store.Change{{Kind: store.Put, Key: []byte(metadataKey), Value: value}}, store.Synced)
}

// readVersion returns zero for a new store.
func readVersion(db Store) (uint32, error) {
	b, err := db.Get([]byte(metadataKey))
	if err != nil || b == nil {
		return 0, err
	}
	t, err := schema.Decode(b, schema.GetRootAsUndoMetadata)
	if err != nil {
		return 0, damaged([]byte(metadataKey), err)
	}
	if t.Version > version {
		return 0, fmt.Errorf("the undo log has version %d, and this settee reads up to version %d: run the release that wrote it, or a later one", t.Version, version)
	}
	return t.Version, nil
}

// Uncommitted returns, in order, the ranges that a copy of the committed state
// leaves out: every undo entry, and all that unfinished scopes have in the logs.
func Uncommitted(db Scanner) ([]store.Range, error) {
	records, err := Records(db)
	ranges := []store.Range{store.PrefixRange([]byte(undoPrefix))}
	for _, r := range records {
		if len(r.Locks) > 0 {
			ranges = append(ranges, tasksOf(scopePrefix, r.ID), tasksOf(cleanupPrefix, r.ID))
		}
	}
	slices.SortFunc(ranges, func(a, b store.Range) int { return bytes.Compare(a.Start, b.Start) })
	return ranges, err
}

// ErrDamaged marks an error about a record that cannot be read. Trying again will not help.
var ErrDamaged = errors.New("the undo log is corrupt, so restore the bucket from a backup")

func damaged(key []byte, err error) error {
	return fmt.Errorf("%w: record %q: %w", ErrDamaged, key, err)
}

// Records returns the scopes on disk.
func Records(db Scanner) ([]Record, error) {
	var records []Record
	var failed error
	err := db.Scan(store.PrefixRange([]byte(scopePrefix)), func(key, value []byte) bool {
		var r Record
		r, failed = decodeRecord(key, slices.Clone(value))
		records = append(records, r)
		return failed == nil
	})
	if err = errors.Join(err, failed); err != nil {
		return nil, err
	}
	return records, nil
}

func readRecord(db Store, id document.TxnID) (r Record, found bool, err error) {
	key := scopeKey(scopePrefix, id)
	value, err := db.Get(key)
	if err != nil || value == nil {
		return r, false, err
	}
	r, err = decodeRecord(key, value)
	return r, true, err
}

func decodeRecord(key, value []byte) (Record, error) {
	id, n := binary.Uvarint(key[len(scopePrefix):])
	t, err := schema.Decode(value, schema.GetRootAsScopeMetadata)
	if err != nil || n <= 0 || n != len(key)-len(scopePrefix) {
		return Record{}, damaged(key, schema.ErrMalformed)
	}
	r := Record{ID: document.TxnID(id), IgnoreCleanupTasks: t.IgnoreCleanupTasks}
	for _, l := range t.Locks {
		r.Locks = append(r.Locks, document.Lock{
			Kind: document.LockKind(l.Kind), Exclusive: l.Exclusive,
			Span: document.Span{Collection: document.CollectionID(l.CollectionId), Start: l.Start, End: l.End},
		})
	}
	return r, nil
}

func (r Record) put() store.Change {
	t := schema.ScopeMetadataT{IgnoreCleanupTasks: r.IgnoreCleanupTasks}
	for _, l := range r.Locks {
		t.Locks = append(t.Locks, &schema.ScopeLockT{
			Kind: byte(l.Kind), Exclusive: l.Exclusive, CollectionId: uint32(l.Collection), Start: l.Start, End: l.End,
		})
	}
	return store.Change{Kind: store.Put, Key: scopeKey(scopePrefix, r.ID), Value: schema.Encode(&t)}
}

var taskKinds = [...]schema.TaskKind{
	store.Put: schema.TaskKindPut, store.Delete: schema.TaskKindDelete, store.DeleteRange: schema.TaskKindDeleteRange,
}

// task is an entry of either log.
type task struct {
	store.Change
	// size is that of the write that an undo entry takes back.
	size int
}

// put returns the change that stores the task.
func (t task) put(key []byte) store.Change {
	value := schema.Encode(&schema.TaskT{Kind: taskKinds[t.Kind], Key: t.Key, Value: t.Value, Size: uint32(t.size)})
	return store.Change{Kind: store.Put, Key: key, Value: value}
}

func decodeTask(key, value []byte) (task, error) {
	t, err := schema.Decode(slices.Clone(value), schema.GetRootAsTask)
	if err != nil {
		return task{}, damaged(key, err)
	}
	kind := slices.Index(taskKinds[:], t.Kind)
	if kind < 0 || len(t.Key) == 0 {
		return task{}, damaged(key, schema.ErrMalformed)
	}
	return task{store.Change{Kind: store.ChangeKind(kind), Key: t.Key, Value: t.Value}, int(t.Size)}, nil
}
