package undo

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

func TestCommitPointIsTheRecordWithoutLocks(t *testing.T) {
	m := newMemory("A", "1")
	s := m.begin()
	play(t, s, "put A 2; spill; put B 3")
	records, err := Records(m)
	require.NoError(t, err)
	require.Equal(t, []Record{{ID: scopeID, Locks: someLocks}}, records)

	play(t, s, "commit")
	records, err = Records(m)
	require.NoError(t, err)
	require.Equal(t, []Record{{ID: scopeID}}, records)
	_, err = NewRevert(m, scopeID).Step()
	require.ErrorIs(t, err, ErrCommitted)

	finish(t, NewCleanup(m, scopeID))
	require.Equal(t, map[string]string{"A": "2", "B": "3"}, m.contents())
}

// Chromium goes on to clean up, which deletes the undo log.
func TestFailedCommitKeepsItsLocksAndItsUndoLog(t *testing.T) {
	m := newMemory("A", "1")
	s := m.begin()
	play(t, s, "put A 2; spill")
	m.failWrites = true
	require.ErrorIs(t, s.Commit(), errDisk)
	m.failWrites = false
	require.ErrorIs(t, s.Commit(), errDisk)

	_, err := NewCleanup(m, scopeID).Step()
	require.ErrorIs(t, err, errUncommitted)
	require.Equal(t, []string{"put A 1"}, m.undoLog(t))
	finish(t, NewRevert(m, scopeID))
	require.Equal(t, map[string]string{"A": "1"}, m.data())
}

func TestDeferredDeletionWaitsForTheCleanup(t *testing.T) {
	m := newMemory("A", "1", "B", "2", "C", "3")
	s := m.begin()
	play(t, s, "defer A C; commit")
	require.Len(t, m.data(), 3)
	require.True(t, s.NeedsCleanup())

	cleanup := NewCleanup(m, scopeID)
	finish(t, cleanup)
	require.Equal(t, map[string]string{"C": "3"}, m.contents())
	require.Contains(t, cleanup.Dead.Garbage(), store.Garbage{Range: span("A", "C"), Bytes: 4})
}

func TestRevertHasCleanupTasksIgnored(t *testing.T) {
	m := newMemory("A", "1", "B", "2")
	play(t, m.begin(), "defer A C; put Z 1; spill")
	finish(t, NewRevert(m, scopeID))
	require.Equal(t, store.Synced, m.writes[len(m.writes)-1])
	records, err := Records(m)
	require.NoError(t, err)
	require.Equal(t, []Record{{ID: scopeID, IgnoreCleanupTasks: true}}, records)
	require.Equal(t, 1, finish(t, NewRevert(m, scopeID)), "a revert can be repeated")

	finish(t, NewCleanup(m, scopeID))
	require.Equal(t, map[string]string{"A": "1", "B": "2"}, m.contents())
}

// restarting forgets its progress before every step.
type restarting func() (bool, error)

func (r restarting) Step() (bool, error) { return r() }

func TestWorkIsBoundedAndResumesFromDisk(t *testing.T) {
	const keys = stepTasks + 1
	m := newMemory()
	for i := range keys {
		m.entries[fmt.Sprintf("K%04d", i)] = "old"
	}
	before, s := m.data(), m.begin()
	for key := range before {
		play(t, s, "put "+key+" new")
	}
	play(t, s, "spill; delete-range K L; spill")
	require.Equal(t, 3, finish(t, restarting(func() (bool, error) { return NewRevert(m, scopeID).Step() })))
	finish(t, NewCleanup(m, scopeID))
	require.Equal(t, before, m.contents())

	s = m.begin()
	for key := range before {
		play(t, s, "defer "+key+" "+key+"0")
	}
	play(t, s, "commit")
	require.Equal(t, 3, finish(t, restarting(func() (bool, error) { return NewCleanup(m, scopeID).Step() })))
	require.Empty(t, m.contents())
}

func TestRevertStepIsBoundedInBytes(t *testing.T) {
	large := strings.Repeat("x", stepBytes)
	m := newMemory("A", large, "B", large)
	play(t, m.begin(), "delete-range A C; spill")
	require.Equal(t, 3, finish(t, NewRevert(m, scopeID)))
}

// The record has every lock, of which there may be as many as entries.
func TestRevertReadsItsRecordOnce(t *testing.T) {
	large := strings.Repeat("x", stepBytes)
	m := newMemory("A", large, "B", large, "C", large)
	play(t, m.begin(), "delete-range A D; spill")
	m.reads = nil
	require.Equal(t, 4, finish(t, NewRevert(m, scopeID)))
	require.Len(t, m.reads, 1)
}

func TestScopesOfVersion1AreRevertedAtOnce(t *testing.T) {
	m := newMemory("A", "1")
	play(t, m.begin(), "put A 2; spill")
	m.entries[metadataKey] = string(schema.Encode(&schema.UndoMetadataT{Version: 1}))
	var reverted []document.TxnID
	records, err := Recover(m, func(id document.TxnID) { reverted = append(reverted, id) })
	require.NoError(t, err)
	require.Equal(t, []document.TxnID{scopeID}, reverted)
	require.Equal(t, []Record{{ID: scopeID, IgnoreCleanupTasks: true}}, records)
	require.Equal(t, map[string]string{"A": "1"}, m.data())
}

func TestFailedRevertStepLosesNothing(t *testing.T) {
	m := newMemory("A", "1", "B", "2")
	play(t, m.begin(), "delete-range A C; spill")
	revert := NewRevert(m, scopeID)
	for _, fail := range []*bool{&m.failGets, &m.failScans, &m.failWrites} {
		*fail = true
		done, err := revert.Step()
		require.ErrorIs(t, err, errDisk)
		require.False(t, done)
		*fail = false
	}
	finish(t, revert)
	require.Equal(t, map[string]string{"A": "1", "B": "2"}, m.data())
}

func TestScopesKeepToTheirOwnLogs(t *testing.T) {
	m := newMemory()
	ids := []document.TxnID{1, 127, 128, 129, 255, 256, 1 << 40}
	for _, id := range ids {
		play(t, Begin(m, sink{m}, id, someLocks), fmt.Sprintf("put K%d 1; spill", id))
	}
	for i, id := range ids {
		finish(t, NewRevert(m, id))
		finish(t, NewCleanup(m, id))
		require.Len(t, m.data(), len(ids)-i-1)
		require.Len(t, m.logKeys(), 2*(len(ids)-i-1))
	}
}

func recovered(t *testing.T) *memory {
	m := newMemory()
	records, err := Recover(m, nil)
	require.NoError(t, err)
	require.Empty(t, records)
	return m
}

func TestUnknownVersionIsRefused(t *testing.T) {
	m := recovered(t)
	m.entries[metadataKey] = string(schema.Encode(&schema.UndoMetadataT{Version: version + 1}))
	_, err := Recover(m, nil)
	require.ErrorContains(t, err, "the undo log has version 3, and this settee reads up to version 2")
}

func TestDamagedRecordsAreReported(t *testing.T) {
	for _, key := range []string{metadataKey, string(scopeKey(scopePrefix, scopeID)), string(taskKey(undoPrefix, scopeID, 5))} {
		m := recovered(t)
		play(t, m.begin(), "put A 1; spill")
		m.entries[key] = "\xff\xff\xff\x7f"
		_, err := Recover(m, nil)
		if err == nil {
			_, err = NewRevert(m, scopeID).Step()
		}
		require.ErrorIs(t, err, ErrDamaged, "%q", key)
	}
}

// Chromium reports success, with the scopes that it saw before the error.
func TestFailedRecoveryScanIsAnError(t *testing.T) {
	m := recovered(t)
	play(t, Begin(m, sink{m}, 1, someLocks), "put A 1; spill")
	play(t, Begin(m, sink{m}, 2, someLocks), "put B 1; spill")
	m.failScans = true
	records, err := Recover(m, nil)
	require.ErrorIs(t, err, errDisk)
	require.Empty(t, records)
}

// Chromium stores no mode, so two readers of a range clash when they are recovered.
func TestLocksAreStoredWithTheirModes(t *testing.T) {
	m := recovered(t)
	locks := []document.Lock{
		{Kind: document.LockKeys, Exclusive: true, Span: document.KeySpan(8, "\xff\x00")},
		{Kind: document.LockKeys, Span: document.Span{Collection: 9, Start: "a"}},
		{Kind: document.LockCollection, Span: document.Span{Collection: 9}},
		{Kind: document.LockBucket},
	}
	play(t, Begin(m, sink{m}, scopeID, locks), "put A 1; spill")
	records, err := Recover(m, nil)
	require.NoError(t, err)
	require.Equal(t, []Record{{ID: scopeID, Locks: locks}}, records)
}
