// Package undo makes a group of changes to the store revertible, whatever its size.
//
// A [Scope] buffers its changes. If it commits while they are few, they are one
// batch and nothing else is written. Once they pass a threshold they are spilled:
// written in place, each with an entry in the undo log that restores what it
// replaced, and with a record of the scope's locks. Writing that record again
// without locks is the commit point. So after a crash, a record with locks means
// "take these locks and revert", and one without means "clean up".
//
// The package hides nothing from readers. Its callers owe it locks: exclusive on
// all that a scope writes, from before its first change until it has committed
// or been reverted.
package undo

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/schema"
	"github.com/settee/settee/internal/store"
)

// version is that of the records below.
const version = 1

// The keys. A scope number is a varint, and a sequence number is big-endian:
// undo entries count down from the largest, so that a forward scan meets the
// newest first, and cleanup tasks count up.
const (
	metadataKey   = store.UndoPrefix + "\x00"
	scopePrefix   = store.UndoPrefix + "\x01"     // scope
	undoPrefix    = store.UndoPrefix + "\x02\x00" // scope, sequence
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

// Store is what the package needs of a store.Store.
type Store interface {
	Get(key []byte) ([]byte, error)
	Scan(span store.Range, visit func(key, value []byte) bool) error
	Write(changes []store.Change, d store.Durability) error
}

// Record describes a scope that is on disk.
type Record struct {
	ID document.TxnID
	// Locks is empty once the scope has committed or been reverted.
	Locks []document.Lock
	// IgnoreCleanupTasks is set by a revert.
	IgnoreCleanupTasks bool
}

// Recover checks the version of the logs, or writes it, and returns the scopes
// on disk. New scopes must be numbered above all of them.
func Recover(db Store) ([]Record, error) {
	b, err := db.Get([]byte(metadataKey))
	if err != nil {
		return nil, err
	}
	if b == nil {
		value := schema.Encode(&schema.UndoMetadataT{Version: version})
		return nil, db.Write([]store.Change{{Kind: store.Put, Key: []byte(metadataKey), Value: value}}, store.Synced)
	}
	t, err := schema.Decode(b, schema.GetRootAsUndoMetadata)
	if err != nil {
		return nil, damaged([]byte(metadataKey), err)
	}
	if t.Version != version {
		return nil, fmt.Errorf("the undo log has version %d, and this settee reads version %d: run the release that wrote it, or a later one", t.Version, version)
	}
	return Records(db)
}

// ErrDamaged marks an error about a record that cannot be read. Trying again will not help.
var ErrDamaged = errors.New("the undo log is corrupt, so restore the bucket from a backup")

func damaged(key []byte, err error) error {
	return fmt.Errorf("%w: record %q: %w", ErrDamaged, key, err)
}

// Records returns the scopes on disk.
func Records(db Store) ([]Record, error) {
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

// putTask returns the change that stores task in a log.
func putTask(key []byte, task store.Change) store.Change {
	return store.Change{Kind: store.Put, Key: key, Value: schema.Encode(&schema.TaskT{Kind: taskKinds[task.Kind], Key: task.Key, Value: task.Value})}
}

func decodeTask(key, value []byte) (store.Change, error) {
	t, err := schema.Decode(slices.Clone(value), schema.GetRootAsTask)
	if err != nil {
		return store.Change{}, damaged(key, err)
	}
	kind := slices.Index(taskKinds[:], t.Kind)
	if kind < 0 || len(t.Key) == 0 {
		return store.Change{}, damaged(key, schema.ErrMalformed)
	}
	return store.Change{Kind: store.ChangeKind(kind), Key: t.Key, Value: t.Value}, nil
}
