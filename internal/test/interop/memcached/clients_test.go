//go:build interop

package memcached

import (
	"bytes"
	"fmt"
	"os/exec"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestPymemcache(t *testing.T) {
	// Debian's own Python is the one that sees Debian's packages.
	output, err := exec.CommandContext(t.Context(), "/usr/bin/python3", "-B", "pymemcache_test.py", testbed.Start(t).KV).CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Contains(t, string(output), "Ran 6 tests")
}

func TestGomemcache(t *testing.T) {
	c := memcache.New(testbed.Start(t).KV)
	c.Timeout = testbed.Timeout // half a second is too little on a busy machine
	item := func(key, value string) *memcache.Item { return &memcache.Item{Key: key, Value: []byte(value)} }
	get := func(key string) *memcache.Item {
		it, err := c.Get(key)
		require.NoError(t, err)
		return it
	}
	missing := func(key string) {
		_, err := c.Get(key)
		require.ErrorIs(t, err, memcache.ErrCacheMiss)
	}
	require.NoError(t, c.Ping())

	require.ErrorIs(t, c.Replace(item("k", "x")), memcache.ErrNotStored)
	require.NoError(t, c.Add(&memcache.Item{Key: "k", Value: []byte("b\r\nEND\r\n"), Flags: 1 << 31}))
	require.ErrorIs(t, c.Add(item("k", "x")), memcache.ErrNotStored)
	require.NoError(t, c.Append(item("k", "c")))
	require.NoError(t, c.Prepend(item("k", "a")))
	read := get("k")
	require.Equal(t, "ab\r\nEND\r\nc", string(read.Value))
	require.EqualValues(t, 1<<31, read.Flags)

	read.Value = []byte("41")
	require.NoError(t, c.CompareAndSwap(read))
	require.ErrorIs(t, c.CompareAndSwap(read), memcache.ErrCASConflict)
	n, err := c.Increment("k", 1)
	require.NoError(t, err)
	require.EqualValues(t, 42, n)
	n, err = c.Decrement("k", 50)
	require.NoError(t, err)
	require.Zero(t, n)

	require.NoError(t, c.Touch("k", -1))
	missing("k")
	require.ErrorIs(t, c.Delete("k"), memcache.ErrCacheMiss)

	var keys []string
	for i := range 2000 {
		if keys = append(keys, fmt.Sprintf("%0200d", i)); i%20 == 0 {
			require.NoError(t, c.Set(&memcache.Item{Key: keys[i], Value: bytes.Repeat([]byte{byte(i)}, 100*i)}))
		}
	}
	found, err := c.GetMulti(keys)
	require.NoError(t, err)
	require.Len(t, found, 100)
	for i := 0; i < len(keys); i += 20 {
		require.True(t, bytes.Equal(bytes.Repeat([]byte{byte(i)}, 100*i), found[keys[i]].Value), i)
	}
	require.NoError(t, c.FlushAll())
	missing(keys[0])
}
