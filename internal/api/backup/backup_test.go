package backup

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/storage/dump"
	"github.com/settee/settee/internal/storage/store"
)

func header() Header {
	return Header{Version: "9.9.9", Format: store.Format, Buckets: []Bucket{
		{Name: "default", VBuckets: 64, Memory: 64 << 20},
		{Name: "made", VBuckets: 4, Memory: 32 << 20, Durable: true},
	}}
}

func entry(key, value string) []byte {
	return dump.AppendEntry(nil, []byte(key), []byte(value))
}

// assemble returns a backup, and where each of its blocks ends.
func assemble(t testing.TB, h Header, blocks ...[]byte) (whole []byte, ends []int) {
	t.Helper()
	var out bytes.Buffer
	w, err := dump.NewWriter(&out)
	require.NoError(t, err)
	text, err := json.Marshal(h)
	require.NoError(t, err)
	for _, block := range append([][]byte{text}, blocks...) {
		require.NoError(t, w.Write(block))
		ends = append(ends, out.Len())
	}
	return out.Bytes(), ends
}

func sample(t testing.TB) (whole []byte, ends []int) {
	return assemble(t, header(), entry("a", "1"), entry("b", "2"), nil, entry("c", "3"), nil)
}

func target(files vfs.FS) Target {
	cfg := config.Default()
	cfg.DataDir = "/data"
	return Target{FS: files, Config: cfg, Fatal: func(err error) { panic(err) }}
}

func TestEveryDamageIsFound(t *testing.T) {
	whole, ends := sample(t)
	h, err := Check(iotest.OneByteReader(bytes.NewReader(whole)))
	require.NoError(t, err)
	require.Equal(t, header(), h)

	damaged := [][]byte{
		append(slices.Clone(whole), 0),
		slices.Concat(whole[:ends[0]], whole[ends[1]:]),                                                 // a block lost
		slices.Concat(whole[:ends[1]], whole[ends[0]:]),                                                 // repeated
		slices.Concat(whole[:ends[0]], whole[ends[1]:ends[2]], whole[ends[0]:ends[1]], whole[ends[2]:]), // out of order
	}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		damaged = append(damaged, flipped, whole[:i])
	}
	for i, b := range damaged {
		_, err := Check(bytes.NewReader(b))
		require.ErrorIs(t, err, dump.ErrDamaged, i)

		files := vfs.NewMem()
		_, err = Restore(bytes.NewReader(b), target(files))
		require.ErrorIs(t, err, dump.ErrDamaged, i)
		left, err := files.List("/")
		require.NoError(t, err)
		require.Empty(t, left, i)
	}
}

func TestAReadErrorIsNotDamage(t *testing.T) {
	whole, _ := sample(t)
	for _, n := range []int{3, len(whole) / 2, len(whole)} {
		_, err := Check(io.MultiReader(bytes.NewReader(whole[:n]), iotest.ErrReader(io.ErrClosedPipe)))
		require.ErrorIs(t, err, io.ErrClosedPipe)
		require.NotErrorIs(t, err, dump.ErrDamaged)
	}
}

func TestABackupMustFitTheConfiguration(t *testing.T) {
	for want, change := range map[string]func(*Header){
		"restore it with settee 9.9.9": func(h *Header) { h.Format++ },
		"set vbuckets = 8":             func(h *Header) { h.Buckets[0].VBuckets = 8 },
		"spell it as the backup does":  func(h *Header) { h.Buckets[0].Name = "Default" },
		"a bucket that cannot exist":   func(h *Header) { h.Buckets[1].Name = "../made" },
	} {
		h := header()
		change(&h)
		whole, _ := assemble(t, h, nil, nil)
		_, err := Restore(bytes.NewReader(whole), target(vfs.NewMem()))
		require.ErrorContains(t, err, want)
	}
}

// stepping is a disk that calls step before each rename and each sync of a directory.
type stepping struct {
	vfs.FS
	step func()
}

func (s stepping) Rename(from, to string) error { s.step(); return s.FS.Rename(from, to) }

func (s stepping) OpenDir(name string) (vfs.File, error) { s.step(); return s.FS.OpenDir(name) }

func TestAPowerLossLeavesAllOrNothing(t *testing.T) {
	whole, _ := sample(t)
	disk, crashes := vfs.NewCrashableMem(), make(chan *vfs.MemFS, 1000)
	lose := func() *vfs.MemFS { return disk.CrashClone(vfs.CrashCloneCfg{}) }
	_, err := Restore(bytes.NewReader(whole), target(stepping{disk, func() { crashes <- lose() }}))
	require.NoError(t, err)
	require.NotEmpty(t, crashes)
	close(crashes)

	requireWhole := func(files vfs.FS) {
		dir, err := store.OpenDataDir(files, "/data")
		require.NoError(t, err)
		defer func() { require.NoError(t, dir.Close()) }()
		catalog, err := dir.Catalog()
		require.NoError(t, err)
		require.Len(t, catalog, 1)
		require.Equal(t, "made", catalog[0].Name)
		require.True(t, catalog[0].Durable)
		require.Equal(t, []string{"a=1", "b=2"}, entriesIn(t, files, dir.BucketDir("default")))
		require.Equal(t, []string{"c=3"}, entriesIn(t, files, dir.BucketDir("made")))
	}
	requireWhole(lose())
	for files := range crashes {
		// Either the first restore is complete, or nothing of it is in the way of a second.
		if _, err := Restore(bytes.NewReader(whole), target(files)); err != nil {
			require.ErrorContains(t, err, "is not empty")
		}
		requireWhole(files)
	}
}

func entriesIn(t *testing.T, files vfs.FS, dir string) (entries []string) {
	t.Helper()
	db, err := pebble.Open(dir, &pebble.Options{FS: files, ReadOnly: true, Logger: testLogger{t}})
	require.NoError(t, err)
	it, err := db.NewIter(nil)
	require.NoError(t, err)
	for it.First(); it.Valid(); it.Next() {
		entries = append(entries, string(it.Key())+"="+string(it.Value()))
	}
	require.NoError(t, errors.Join(it.Close(), db.Close()))
	return entries
}

type testLogger struct{ *testing.T }

func (testLogger) Infof(string, ...any) {}
