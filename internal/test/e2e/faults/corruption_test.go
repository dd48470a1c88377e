package faults

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

const storeDir = "/data/buckets/default"

// harm changes a file's bytes. Nil removes the file.
type harm func([]byte) []byte

func flipAt(percent int) harm {
	return func(b []byte) []byte {
		if len(b) > 0 {
			b[(len(b)-1)*percent/100] ^= 0x10
		}
		return b
	}
}

func readFile(t *testing.T, fs vfs.FS, path string) []byte {
	f, err := fs.Open(path)
	require.NoError(t, err)
	b, err := io.ReadAll(f)
	require.NoError(t, err)
	require.NoError(t, f.Close())
	return b
}

func (h harm) apply(t *testing.T, fs vfs.FS, path string) {
	b := h(readFile(t, fs, path))
	require.NoError(t, fs.Remove(path))
	if b != nil {
		f, err := fs.Create(path, vfs.WriteCategoryUnspecified)
		require.NoError(t, err)
		_, err = f.Write(b)
		require.NoError(t, err)
		require.NoError(t, f.Close())
	}
}

// storeToHarm fills a bucket, so that its MANIFEST has several records, most of
// its documents are in tables, and the rest are in logs.
func storeToHarm(t *testing.T) (*testbed.Node, []string) {
	const documents = 600
	values, rng := make([]string, documents), rand.New(rand.NewPCG(1, 0))
	n := testbed.Start(t)
	c := anonymous(n)
	for i := range values {
		for range 30 {
			values[i] += fmt.Sprintf("%016x", rng.Uint64())
		}
		key, _ := numbered(i)
		c.OK(testbed.Durable(c.Set(testbed.Carts, key, values[i])))
		if i > 0 && i <= documents/2 && i%100 == 0 {
			require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{Full: true}))
		}
	}
	for range 50 { // syncs that follow the last document, in whichever log is the newest
		c.OK(testbed.Durable(c.Set(testbed.Orders, "k", "v")))
	}
	return n, values
}

// TestDamageIsReportedOrHarmless harms each file of a bucket. The daemon must then
// serve every document right, or stop and say why.
func TestDamageIsReportedOrHarmless(t *testing.T) {
	n, values := storeToHarm(t)
	crashed := n.PowerLoss(100, 0)
	n.Stop()
	for state, disk := range map[string]*vfs.MemFS{"stopped": n.Disk, "crashed": crashed} {
		files, err := disk.List(storeDir)
		require.NoError(t, err)
		reported := 0
		for _, file := range files {
			for what, h := range harmsFor(t, disk, file, disk == crashed) {
				t.Run(state+"/"+file+" "+what, func(t *testing.T) {
					damaged := testbed.New(t)
					damaged.Options.Config.Users = nil
					damaged.Disk = disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 0))})
					h.apply(t, damaged.Disk, storeDir+"/"+file)
					tables := tablesOn(t, damaged.Disk)
					if err := serveAll(t, damaged, values); err != nil {
						require.ErrorContains(t, err, `bucket "default"`)
						require.Subset(t, tablesOn(t, damaged.Disk), tables, "a start that failed has deleted data")
						reported++
					}
				})
			}
		}
		require.Positive(t, reported)
	}
}

// harmsFor leaves out, after a crash, the damage that looks like a write which the
// crash cut short: at the end of a log or of the MANIFEST.
func harmsFor(t *testing.T, disk vfs.FS, file string, crashed bool) map[string]harm {
	harms := map[string]harm{"removed": func([]byte) []byte { return nil }}
	if len(readFile(t, disk, storeDir+"/"+file)) == 0 {
		return harms
	}
	for _, percent := range []int{0, 30, 60} {
		harms[fmt.Sprintf("with a bit flipped at %d%%", percent)] = flipAt(percent)
	}
	switch {
	case crashed && strings.HasSuffix(file, ".log"):
		delete(harms, "removed")
	case !crashed || !strings.HasPrefix(file, "MANIFEST"):
		harms["halved"] = func(b []byte) []byte { return b[:len(b)/2] }
		harms["with a bit flipped at 90%"], harms["with its last bit flipped"] = flipAt(90), flipAt(100)
	}
	return harms
}

func tablesOn(t *testing.T, disk vfs.FS) []string {
	files, err := disk.List(storeDir)
	require.NoError(t, err)
	return slices.DeleteFunc(files, func(name string) bool { return !strings.HasSuffix(name, ".sst") && !strings.HasSuffix(name, ".blob") })
}

func TestBinaryExitsOnACorruptValue(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, testbed.DefaultBucket)
	c, rng := dialProcess(t, p), rand.NewChaCha8([32]byte{})
	value := make([]byte, 256<<10)
	_, _ = rng.Read(value) // so that it takes most of its file
	c.OK(c.Set(testbed.Carts, "k", string(value)))
	status, body := testbed.Request(t, p.HTTP, http.MethodPost, "/v1/buckets/default/compact", "")
	require.Equal(t, http.StatusOK, status, body)
	p.Stop()
	p.Start() // on the seal of a real file system
	p.Stop()

	tables, err := filepath.Glob(filepath.Join(p.Dir, storeDir, "*.blob"))
	require.NoError(t, err)
	for _, table := range tables {
		if len(readFile(t, vfs.Default, table)) > len(value) {
			flipAt(50).apply(t, vfs.Default, table)
		}
	}
	p.Start()
	c = dialProcess(t, p)
	c.Post(c.Get(testbed.Carts, "k"))
	_, err = c.TryNext()
	require.Error(t, err)
	require.Equal(t, 1, p.Exit())
	require.Contains(t, p.Log.String(), "the store is corrupt, so restore it from a backup")
}

// serveAll starts a node and checks its documents, until it fails with an error.
func serveAll(t *testing.T, n *testbed.Node, values []string) error {
	if err := n.TryStart(); err != nil {
		return err
	}
	c, replies := anonymous(n), make(chan protocol.Packet, len(values))
	go func() {
		for r, err := c.TryNext(); err == nil; r, err = c.TryNext() {
			replies <- r
		}
	}()
	var gets []*protocol.Packet
	for i := range values {
		key, _ := numbered(i)
		gets = append(gets, c.Get(testbed.Carts, key))
	}
	c.Post(gets...)
	testbed.Eventually(t, "all is read or the daemon gives up", func() bool { return len(replies) == len(values) || len(n.Fatal) > 0 })
	for i := range len(replies) {
		r := <-replies
		require.NoError(t, r.Err(), "document %d", i)
		require.Equal(t, values[i], string(r.Value))
	}
	if len(n.Fatal) > 0 {
		return awaitFatal(t, n)
	}
	return nil
}
