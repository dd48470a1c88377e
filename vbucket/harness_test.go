package vbucket

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// harness is a core on a real store. It plays the flusher and the fetcher, each
// only when told to.
type harness struct {
	t        *testing.T
	out      strings.Builder
	env      *Env
	store    *store.Store
	ranges   atomic.Pointer[document.RangeIndex]
	vb       *core
	manifest *collections.Manifest
	closed   *store.Checkpoint
	fetches  []*messages.Fetched
	owners   owners
}

type address func(actorkit.Message)

func (a address) Send(m actorkit.Message) { a(m) }

func newHarness(t *testing.T) *harness {
	log := hclog.NewNullLogger()
	db, err := store.Open(store.Options{FS: vfs.NewMem(), Dir: "/", VBuckets: 1, Memory: 8 << 20, Log: log, Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	h := &harness{t: t, store: db}
	var cfg atomic.Pointer[config.Bucket]
	cfg.Store(&config.Bucket{VBuckets: 1, Memory: 40_000_000})
	h.env = &Env{
		CacheBytes: 16 << 20,
		Backlog:    &atomic.Int64{}, Blocked: &atomic.Int64{}, Config: actorkit.Publish(&cfg), Following: func() bool { return false },
		// It has no room, which it finds out when a test has it check.
		Disk:  disk.NewWatch(t.Context(), func() (int64, bool) { return 0, true }, 1, log),
		Clock: &document.Clock{}, Log: log, Metrics: metrics.NewBucket("test"),
	}
	h.env.Flushers = append(h.env.Flushers, address(func(m actorkit.Message) {
		if m.(messages.Dirtied).Urgency == messages.Urgent {
			h.say("wants a flush now")
		}
	}))
	// The read happens at once, and its answer may come much later.
	h.env.Fetchers = append(h.env.Fetchers, address(func(m actorkit.Message) {
		f := m.(*messages.Fetch)
		h.say("wants %s fetched", f.Key)
		it, err := db.Item(f.Keyspace, f.Key)
		h.fetches = append(h.fetches, &messages.Fetched{Fetch: f, Item: it, Err: err})
	}))
	h.start()
	return h
}

func (h *harness) say(format string, args ...any) { fmt.Fprintf(&h.out, format+"\n", args...) }

// start makes a new core from what is stored.
func (h *harness) start() {
	loaded, err := h.store.Load(0)
	require.NoError(h.t, err)
	h.vb, h.manifest = newCore(h.env, loaded), loaded.Ledger.Manifest()
	h.vb.now = time.Unix(1_700_000_000, 0)
}

func (h *harness) commit() {
	b := h.store.NewBatch()
	defer b.Close()
	b.AddCheckpoint(h.closed)
	require.NoError(h.t, b.Commit(store.Synced))
	h.vb.flushed()
}

func (h *harness) fetch() {
	m := h.fetches[0]
	h.fetches = h.fetches[1:]
	h.vb.fetched(m)
}
