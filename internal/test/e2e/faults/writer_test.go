package faults

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func numbered(i int) (key, value string) { return fmt.Sprint("key-", i), fmt.Sprint("value-", i) }

// fill writes the first numbered documents to the carts.
func fill(t *testing.T, c *testbed.Conn, count int) {
	t.Helper()
	for i := range count {
		key, value := numbered(i)
		c.OK(c.Set(testbed.Carts, key, value))
	}
}

func requireFilled(t *testing.T, c *testbed.Conn, count int) {
	t.Helper()
	for i := range count {
		key, value := numbered(i)
		require.Equal(t, value, valueOf(c, testbed.Carts, key))
	}
}

// writer fills the carts in the background. Every fourth write is durable.
type writer struct {
	t            *testing.T
	acknowledged atomic.Int64
	stopping     atomic.Bool
	ended        chan error
}

func startWriter(t *testing.T, c *testbed.Conn) *writer {
	w := &writer{t: t, ended: make(chan error, 1)}
	go func() {
		var err error
		for i := 0; err == nil && !w.stopping.Load(); i++ {
			key, value := numbered(i)
			p := c.Set(testbed.Carts, key, value)
			if i%4 == 3 {
				p.Frames = protocol.DurableFrame
			}
			if _, err = c.Call(p); err == nil {
				w.acknowledged.Add(1)
			}
		}
		w.ended <- err
	}()
	return w
}

// awaitProgress waits for enough writes that every vbucket has had a durable one.
func (w *writer) awaitProgress() {
	w.t.Helper()
	goal := w.acknowledged.Load() + 200
	testbed.Eventually(w.t, "the writer has gone on", func() bool { return w.acknowledged.Load() >= goal || len(w.ended) > 0 })
}

// stop returns how many writes were acknowledged, and why the next was not.
func (w *writer) stop() (int, error) {
	w.t.Helper()
	w.stopping.Store(true)
	err := await(w.t, "the last write is answered", w.ended)
	return int(w.acknowledged.Load()), err
}
