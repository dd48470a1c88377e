package group

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/disk"
)

// Stage has fill make a store in a directory, durably, and keeps that for the
// snapshot at an index. It is for one caller at a time.
func (s *Storage) Stage(index Index, fill func(dir string) error) error {
	files, staging := s.files.Log.FS, s.join(stagingName)
	if err := s.DropSnapshots(); err != nil {
		return err
	}
	if err := fill(staging); err != nil {
		return errors.Join(err, files.RemoveAll(staging))
	}
	return cmp.Or(files.Rename(staging, s.snapshotDir(index)), disk.SyncDir(files, s.files.Log.Dir))
}

// DropSnapshots removes what was staged and not installed.
func (s *Storage) DropSnapshots() error {
	files, staging := s.files.Log.FS, s.join(stagingName)
	names, err := files.List(s.files.Log.Dir)
	if err = cmp.Or(err, files.RemoveAll(staging)); err != nil {
		return err
	}
	for _, name := range names {
		if !strings.HasPrefix(name, snapshotPrefix) {
			continue
		}
		// It loses its name first, as half of one must never be taken for a store.
		if err := cmp.Or(files.Rename(s.join(name), staging), disk.SyncDir(files, s.files.Log.Dir)); err != nil {
			return err
		}
		if err := files.RemoveAll(staging); err != nil {
			return err
		}
	}
	return nil
}

// install makes a staged snapshot the store. The reset of the log is its commit point.
func (s *Storage) install(at raftlog.Position, hard raftlog.HardState) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if staged, err := s.filled(s.snapshotDir(Index(at.Index))); !staged {
		return cmp.Or(err, fmt.Errorf("the snapshot at index %d was not staged", at.Index))
	}
	if err := s.log.Append(hard, nil); err != nil {
		return err
	}
	if err := s.log.Reset(at); err != nil {
		return err
	}
	if err := s.closeState(); err != nil {
		return err
	}
	if err := s.swap(Index(at.Index)); err != nil {
		return err
	}
	if has := s.reading.applied.position(); has != at {
		return fmt.Errorf("the snapshot at index %d of term %d holds the store at index %d of term %d", at.Index, at.Term, has.Index, has.Term)
	}
	return nil
}

func (s *Storage) swap(index Index) error {
	files, parent := s.files.Log.FS, s.files.Log.FS.PathDir(s.files.StateDir)
	if err := cmp.Or(files.RemoveAll(s.files.StateDir), disk.SyncDir(files, parent)); err != nil {
		return err
	}
	if err := files.Rename(s.snapshotDir(index), s.files.StateDir); err != nil {
		return err
	}
	for _, dir := range []string{parent, s.files.Log.Dir} { // the new name first
		if err := disk.SyncDir(files, dir); err != nil {
			return err
		}
	}
	return s.openState()
}

// firstEntry is where a new group's log begins. No log begins at zero, so a member
// that comes later gets a snapshot, and with it whatever is in no entry.
var firstEntry = raftlog.Position{Index: 1, Term: 1}

// Found makes an empty member one of the founders of a new group, whose store starts
// with those batches. Every founder must be given the same.
func (s *Storage) Found(founders Peers, batches ...[]byte) error {
	if _, founder := founders.Find(s.ID()); !founder || s.log.Base().Index > 0 {
		return errors.New("only a founder that is still empty can found a group")
	}
	if err := s.files.Log.FS.RemoveAll(s.files.StateDir); err != nil { // of an attempt that a crash cut short
		return err
	}
	if err := s.openState(); err != nil {
		return err
	}
	return s.restart(Applied{Index(firstEntry.Index), Term(firstEntry.Term), founders, true}, batches)
}

// ErrNoStore reports a member that has nothing to go on from.
var ErrNoStore = errors.New("this node has no copy")

// Secede makes a new group of this member alone, with all that it has: the store,
// whether or not it has had a log, and every entry after that, committed or not.
// Then it applies those batches. If it is cut short, it can be repeated.
func (s *Storage) Secede(node string, batches ...[]byte) error {
	if s.state == nil {
		if err := s.openStateIfAny(); err != nil || s.state == nil {
			return cmp.Or(err, ErrNoStore)
		}
	} else if err := s.applyAll(); err != nil {
		return err
	}
	applied := s.reading.applied
	if err := s.state.Sync(); err != nil {
		return err
	}
	if err := s.forget(); err != nil {
		return err
	}
	if err := s.openState(); err != nil {
		return err
	}
	return s.restart(Applied{Index: applied.Index + 1, Term: applied.Term + 1, Members: Peers{{s.ID(), node, true}}}, batches)
}

func (s *Storage) applyAll() error {
	for next, last := uint64(s.reading.applied.Index)+1, s.log.Last().Index; next <= last; {
		entries, err := s.log.Entries(next, last+1, uint64(DefaultLimits.InFlight))
		if err != nil {
			return err
		}
		if _, err := s.apply(entries); err != nil {
			return err
		}
		next += uint64(len(entries))
	}
	return nil
}

// restart gives the open store a record, and has the empty log go on from there.
func (s *Storage) restart(applied Applied, batches [][]byte) error {
	files := s.files.Log.FS
	if err := cmp.Or(s.state.Apply(batches, applied.Encode()), s.state.Sync(), disk.SyncDir(files, files.PathDir(s.files.StateDir))); err != nil {
		return err
	}
	hard := s.log.HardState()
	if hard.Commit = uint64(applied.Index); hard.Term < uint64(applied.Term) {
		hard.Term, hard.Vote = uint64(applied.Term), 0
	}
	s.reading = reading{applied: applied}
	return cmp.Or(s.log.Append(hard, nil), s.log.Reset(applied.position()))
}
