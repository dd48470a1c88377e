package group

import (
	"cmp"
	"encoding/binary"
	"hash/fnv"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/disk"
)

const (
	logDir    = "/groups/g"
	stateDir  = "/stores/g"
	stateFile = "data"
	// A model store is one sector, so a crash leaves it as it was at some Apply.
	stateFileSize = 512
)

// contents stand for all the batches that a store has been given, in their order.
type contents struct{ Count, Digest uint64 }

func (c contents) with(batch []byte) contents {
	h := fnv.New64a()
	_, _ = h.Write(binary.BigEndian.AppendUint64(nil, c.Digest)) // a hash never fails
	_, _ = h.Write(batch)
	return contents{c.Count + 1, h.Sum64()}
}

// image is all that a model store holds.
type image struct {
	contents
	record []byte
}

func (i image) encode() []byte {
	b := make([]byte, 0, stateFileSize)
	for _, n := range []uint64{i.Count, i.Digest, uint64(len(i.record))} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return append(b, i.record...)[:stateFileSize]
}

func decodeImage(b []byte) (i image) {
	if len(b) == 0 {
		return i
	}
	i.Count, i.Digest = binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])
	if size := binary.BigEndian.Uint64(b[16:]); size > 0 {
		i.record = b[24:][:size]
	}
	return i
}

// modelState is a [State] in one file.
type modelState struct {
	file vfs.File
	// observe, unless it is nil, sees each Apply, and says whether to sync it unasked.
	observe func(before image, batches [][]byte, record []byte) (sync bool)

	mu     sync.Mutex // guards what follows
	image  image
	advice []string
}

func openModelState(files vfs.FS, dir string) (*modelState, error) {
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := files.PathJoin(dir, stateFile)
	f, err := files.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, err
	}
	b, err := disk.ReadFile(files, path)
	return &modelState{file: f, image: decodeImage(b)}, cmp.Or(err, f.Sync(), disk.SyncDir(files, dir))
}

func (s *modelState) snapshot() image {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.image
}

func (s *modelState) Applied() ([]byte, error) { return s.snapshot().record, nil }

func (s *modelState) Apply(batches [][]byte, record []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	sync := s.observe != nil && s.observe(s.image, batches, record)
	next := image{s.image.contents, record}
	for _, batch := range batches {
		next.contents = next.with(batch)
	}
	if _, err := s.file.WriteAt(next.encode(), 0); err != nil {
		return err
	}
	if s.image = next; sync {
		return s.Sync()
	}
	return nil
}

func (s *modelState) Advise(advice []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.advice = append(s.advice, string(advice))
}

func (s *modelState) Sync() error      { return s.file.Sync() }
func (s *modelState) DiskUsage() int64 { return stateFileSize }
func (s *modelState) Close() error     { return s.file.Close() }

// writeTo makes a durable store in a directory, as the receiver of a snapshot does.
func (i image) writeTo(files vfs.FS, dir string) error {
	s, err := openModelState(files, dir)
	if err != nil {
		return err
	}
	_, err = s.file.WriteAt(i.encode(), 0)
	return cmp.Or(err, s.Sync(), s.Close())
}

// smallLimits make a few kilobytes do what takes a daemon hundreds of megabytes.
var smallLimits = Limits{Piece: 200, InFlight: 1500, Behind: 3000, SilentTail: 8000, LiveTail: 16000}

const smallSegment = 1500

// modelFiles puts a member's things on a file system. opened is given each store.
func modelFiles(files vfs.FS, newID func() MemberID, opened func(*modelState)) Files {
	return Files{
		Log: raftlog.Options{FS: files, Dir: logDir, SegmentBytes: smallSegment}, StateDir: stateDir, NewID: newID,
		OpenState: func() (State, error) {
			s, err := openModelState(files, stateDir)
			if err != nil {
				return nil, err
			}
			opened(s)
			return s, nil
		},
	}
}

// makeDataDir makes the directories that a member expects.
func makeDataDir(files vfs.FS) error {
	return cmp.Or(disk.MakeDir(files, files.PathDir(logDir)), disk.MakeDir(files, files.PathDir(stateDir)))
}

// logFiles counts the files in a member's own directory.
func logFiles(files vfs.FS) int {
	names, _ := files.List(logDir) // or it has none
	return len(names)
}
