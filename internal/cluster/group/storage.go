package group

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/disk"
)

// State is the store that a group's batches build.
type State interface {
	// Applied returns the record of the last Apply, or nil.
	Applied() ([]byte, error)
	// Apply writes batches and a record, all or nothing. It need not sync.
	Apply(batches [][]byte, applied []byte) error
	// Advise passes on what the leader gave to [Leader.Advise].
	Advise(advice []byte)
	Sync() error
	DiskUsage() int64
	// Close waits for those who read the store.
	Close() error
}

// Files say where a member keeps its things.
type Files struct {
	// Log names the member's own directory, which also takes the snapshots that arrive.
	Log raftlog.Options
	// StateDir has the store, which OpenState opens, or creates if there is none.
	StateDir  string
	OpenState func() (State, error)
	NewID     func() MemberID
}

// A snapshot is received into stagingName. Once it is whole and synced, it gets a name
// that ends in its index. When the log has been reset to that index, it takes the
// store's place: at once, or at the next start.
const (
	stagingName    = "staging"
	snapshotPrefix = "snapshot-"
)

// Storage is a member's log and its store. Append and Cut are for one goroutine,
// and Apply for another.
type Storage struct {
	files Files
	log   *raftlog.Log
	// Lost says why the member that had these files is no more, if that is so. The
	// one that has taken its place has a new ID, and nothing yet.
	Lost string

	mu      sync.Mutex // guards what follows
	state   State      // nil until the member has had a snapshot
	reading reading
}

// OpenStorage opens a member's files, or creates those of an empty one.
func OpenStorage(files Files) (*Storage, error) {
	s := &Storage{files: files}
	if err := disk.MakeDir(files.Log.FS, files.Log.Dir); err != nil {
		return nil, err
	}
	// A process that was killed in a swap may have left the store's new name unsynced. That
	// must be durable before the log's directory is, where the store had its old one.
	if err := disk.SyncDir(files.Log.FS, files.Log.FS.PathDir(files.StateDir)); err != nil {
		return nil, err
	}
	if err := s.openLog(); errors.Is(err, raftlog.ErrDamaged) {
		return nil, fmt.Errorf("%w; if a majority of the copies is sound, move %s away and start again, and this one is fetched anew", err, files.Log.Dir)
	} else if err != nil {
		return nil, err
	}
	err := s.resume()
	if err == nil && s.Lost != "" {
		err = s.forget()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Storage) openLog() (err error) {
	s.log, err = raftlog.Open(s.files.Log, func() uint64 { return uint64(s.files.NewID()) })
	return err
}

func (s *Storage) join(name string) string { return s.files.Log.FS.PathJoin(s.files.Log.Dir, name) }

func (s *Storage) snapshotDir(index Index) string { return s.join(fmt.Sprint(snapshotPrefix, index)) }

// filled reports whether a directory exists, and has anything in it.
func (s *Storage) filled(dir string) (bool, error) {
	names, err := s.files.Log.FS.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return len(names) > 0, err
}

// resume opens the store, and checks that the log goes on from it.
func (s *Storage) resume() error {
	base := Index(s.log.Base().Index)
	if base == 0 { // any store there is from before, and stays until a snapshot replaces it
		return s.DropSnapshots()
	}
	staged, err := s.filled(s.snapshotDir(base))
	if err != nil {
		return err
	}
	if staged {
		err = s.swap(base)
	} else {
		err = s.openStateIfAny()
	}
	if err != nil {
		return err
	}
	if err := s.DropSnapshots(); err != nil {
		return err
	}
	applied := s.reading.applied
	if term, err := s.log.Term(uint64(applied.Index)); applied.Index < base {
		s.Lost = "its store is missing, or older than its log"
	} else if err != nil || Term(term) != applied.Term {
		s.Lost = "its log is older than its store"
	}
	return nil
}

func (s *Storage) openStateIfAny() error {
	if there, err := s.filled(s.files.StateDir); !there {
		return err
	}
	return s.openState()
}

func (s *Storage) openState() error {
	state, err := s.files.OpenState()
	if err != nil {
		return err
	}
	s.state = state
	record, err := state.Applied()
	if err != nil {
		return err
	}
	s.reading = reading{}
	s.reading.applied, err = DecodeApplied(record)
	return err
}

func (s *Storage) closeState() error {
	state := s.state
	if s.state, s.reading = nil, (reading{}); state == nil {
		return nil
	}
	return state.Close()
}

// forget ends the member, which has lost some of what it acknowledged and so must
// never vote again, and makes a new one.
func (s *Storage) forget() error {
	err := errors.Join(s.closeState(), s.log.Close())
	if s.log = nil; err != nil {
		return err
	}
	if err := raftlog.Remove(s.files.Log); err != nil {
		return err
	}
	return s.openLog()
}

// ID returns the member's ID.
func (s *Storage) ID() MemberID { return MemberID(s.log.Member()) }

// Applied returns the store's record, which is zero if the member is empty.
func (s *Storage) Applied() Applied {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reading.applied
}

// Close closes the files.
func (s *Storage) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.log == nil {
		return s.closeState()
	}
	return errors.Join(s.closeState(), s.log.Close())
}

// Append carries out Raft's orders to the log, with one fsync.
func (s *Storage) Append(orders []*raftpb.Message) error {
	for _, m := range orders {
		hard := raftlog.HardState{Term: m.GetTerm(), Vote: m.GetVote(), Commit: m.GetCommit()}
		if m.Snapshot != nil {
			meta := m.Snapshot.GetMetadata()
			if err := s.install(raftlog.Position{Index: meta.GetIndex(), Term: meta.GetTerm()}, hard); err != nil {
				return err
			}
		}
		if err := s.log.Append(hard, m.Entries); err != nil {
			return err
		}
	}
	return s.log.Sync()
}

// Outcome is what came of an Apply.
type Outcome struct {
	orders    []*raftpb.Message
	applied   Applied
	continued map[Index]bool
}

// Apply carries out Raft's orders to the store, as one batch.
func (s *Storage) Apply(orders []*raftpb.Message) (Outcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var entries []*raftpb.Entry
	for _, m := range orders {
		entries = append(entries, m.Entries...)
	}
	continued, err := s.apply(entries)
	return Outcome{orders, s.reading.applied, continued}, err
}

func (s *Storage) apply(entries []*raftpb.Entry) (continued map[Index]bool, err error) {
	r := &s.reading
	before := r.applied
	for _, e := range entries {
		if err := r.take(e); err != nil {
			return nil, err
		}
	}
	if r.applied.Index > before.Index {
		err = s.state.Apply(r.batches, r.applied.Encode())
	}
	// A member that is removed is soon gone. If a crash made this one forget that, it
	// could be left waiting for the other's vote.
	if err == nil && !slices.Equal(r.applied.Members, before.Members) {
		err = s.state.Sync()
	}
	for _, advice := range r.advice {
		s.state.Advise(advice)
	}
	continued = r.continued
	r.batches, r.advice, r.continued = nil, nil, nil
	return continued, err
}

// Needs are the entries that a member's log is still wanted for: those after these.
type Needs struct {
	own Index
	// others are what a leader's followers have.
	others []need
}

type need struct {
	has  Index
	live bool
}

// Cut drops the segments that nobody needs, or that would be too much to keep.
func (s *Storage) Cut(needs Needs, limits Limits) error {
	if needs.own == 0 || !s.log.Cuttable(uint64(needs.own)) {
		return nil
	}
	through := needs.own
	for _, other := range needs.others {
		switch tail := s.log.BytesAfter(uint64(other.has)); {
		case other.has > 0 && uint64(other.has) < s.log.Base().Index: // it needs a snapshot in any case
		case tail <= limits.SilentTail, other.live && (tail <= limits.LiveTail || tail <= s.state.DiskUsage()):
			through = min(through, other.has)
		}
	}
	if !s.log.Cuttable(uint64(through)) {
		return nil
	}
	if err := s.state.Sync(); err != nil {
		return err
	}
	return s.log.Cut(uint64(through))
}
