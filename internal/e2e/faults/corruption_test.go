package faults

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actorkit"
	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/testbed"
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

// TestDamageIsReportedOrHarmless harms each file of a bucket that was stopped
// cleanly. The daemon must then serve every document right, or stop and say why.
func TestDamageIsReportedOrHarmless(t *testing.T) {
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
		if i == documents/2 { // the first half is in tables, and the rest in the log
			require.NoError(t, actorkit.Tell(n.Roster().Compactor, &messages.Compact{Full: true}))
		}
	}
	n.Stop()
	files, err := n.Disk.List(storeDir)
	require.NoError(t, err)
	slices.Sort(files)

	harms := map[string]harm{
		"removed": func([]byte) []byte { return nil },
		"halved":  func(b []byte) []byte { return b[:len(b)/2] },
	}
	for _, percent := range []int{0, 30, 60, 90, 100} {
		harms[fmt.Sprintf("with a bit flipped at %d%%", percent)] = flipAt(percent)
	}
	reported := 0
	for _, file := range files {
		for what, h := range harms {
			if strings.HasPrefix(file, "marker.") && what != "removed" {
				continue // it is empty
			}
			t.Run(file+" "+what, func(t *testing.T) {
				damaged := testbed.New(t)
				damaged.Options.Config.Users, damaged.Disk = nil, n.PowerLoss(100, 0)
				h.apply(t, damaged.Disk, storeDir+"/"+file)
				if err := serveAll(t, damaged, values); err != nil {
					require.ErrorContains(t, err, `bucket "default"`)
					reported++
				}
			})
		}
	}
	require.Positive(t, reported)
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
