package faults

import (
	"encoding/binary"
	"flag"
	"fmt"
	"net/http"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

var writeFormat = flag.Bool("write-format", false, "write the data directory of the current format under testdata")

// written is when the directories were made, by the daemon's clock. Opening them
// at that time keeps their tombstones from ageing.
var written = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

const (
	limited, dropped document.CollectionID = 10, 11
	farFuture        uint32                = 4_000_000_000
)

func formatDir(version int) string { return fmt.Sprint("testdata/format-", version) }

func formatNode(t *testing.T) *testbed.Node {
	n := testbed.New(t)
	n.Options.Config.Buckets[0].VBuckets = modelVBuckets
	n.Advance(time.Until(written))
	return n
}

func xattr(p *protocol.Packet) *protocol.Packet {
	p.Extras[2] = 0x04
	return p
}

// TestStoredFormats opens a directory from each version of the format. A change
// that breaks it needs a new version and a migration, not a new directory. To write
// the directory of a new version:
//
//	go test ./internal/test/e2e/faults -run TestStoredFormats -write-format
func TestStoredFormats(t *testing.T) {
	if *writeFormat {
		writeDirectory(t, formatDir(store.Format))
	}
	for version := 1; version <= store.Format; version++ {
		n := nodeOnFormat(t, version)
		n.Start()
		checkDirectory(t, n)
		require.Contains(t, n.Log.String(), "reverting an unfinished transaction")
		require.EqualValues(t, 2, n.Default().Metrics.ErasedCollections.Load(), "the drop and the flush")
		for _, vb := range totals(t, n).VBuckets {
			require.Len(t, vb.Failover, 2, "a branch for the creation and for the crash")
		}
	}
}

func nodeOnFormat(t *testing.T, version int) *testbed.Node {
	n := formatNode(t)
	found, err := vfs.Clone(vfs.Default, n.Disk, formatDir(version), "/data", vfs.CloneSync)
	require.NoError(t, err)
	require.True(t, found, "%s is missing: run TestStoredFormats with -write-format", formatDir(version))
	n.Disk = n.PowerLoss(100, 0) // in which all is synced, the directories too
	return n
}

// The power fails before each sync of the first start. Half the time, half of what
// was not yet synced survives.
func TestCrashDuringAnUpgradeLosesNothing(t *testing.T) {
	t.Parallel()
	n := nodeOnFormat(t, 1)
	var mu sync.Mutex
	var disks []*vfs.MemFS
	n.Intercept(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			disks = append(disks, n.PowerLoss(len(disks)%2*50, uint64(len(disks))))
		}
		return nil
	})
	n.Start()
	n.Stop()
	require.Greater(t, len(disks), 20)
	for i, disk := range disks {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			n := formatNode(t)
			n.Disk = disk
			n.Start()
			checkDirectory(t, n)
		})
	}
}

func checkDirectory(t *testing.T, n *testbed.Node) {
	awaitReverts(t, n)
	testbed.Eventually(t, "the pending drop is erased", func() bool { return totals(t, n).Dropped == 0 })
	require.NotNil(t, n.Bucket("made"), "the bucket in the catalog")

	c, manifest := anonymous(n), n.Default().Manifest.Load()
	require.Equal(t, "limited", manifest.Collection(limited).Name)
	require.Equal(t, collections.TTL{Set: true, Seconds: 3600}, manifest.Collection(limited).MaxTTL)
	c.Expect(protocol.StatusUnknownCollection, c.Get(dropped, "a"))
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Orders, "large"))
	require.Equal(t, `{"by":"ada"}`, string(c.OK(xattr(subdoc(c, protocol.OpSubdocGet, "cart", "meta", ""))).Value))
	cart := c.OK(c.Get(testbed.Carts, "cart"))
	require.Equal(t, []byte{2, 0, 0, 6}, cart.Extras)
	require.EqualValues(t, document.JSON, cart.Datatype)
	require.WithinRange(t, time.Unix(0, int64(cart.CAS)), written, written.Add(time.Hour))

	stream, values := newConsumer(), map[name]string{}
	stream.catchUp(t, openProducer(anonymous(n)), totals(t, n).VBuckets)
	for n, d := range stream.docs {
		values[n] = d.value
	}
	require.Equal(t, map[name]string{
		{0, "plain"}: "\x00\xff", {testbed.Carts, "cart"}: `{"items":2}`, {testbed.Orders, "a"}: "committed", {limited, "new"}: "after the flush",
	}, values)
	require.Equal(t, docs{{testbed.Carts, "gone"}: {}}, stream.tombstones)
	require.EqualValues(t, farFuture, stream.docs[name{0, "plain"}].expiry)
	usage, err := n.Default().Census.CollectionUsage()
	require.NoError(t, err)
	require.Equal(t, map[document.CollectionID]document.Usage{
		0: {Items: 1, Bytes: 7}, testbed.Carts: {Items: 1, Bytes: 37, Tombstones: 1}, testbed.Orders: {Items: 1, Bytes: 10}, limited: {Items: 1, Bytes: 18},
	}, usage)
}

func writeDirectory(t *testing.T, path string) {
	n := formatNode(t)
	n.Start()
	status, body := n.Request(http.MethodPost, "/pools/default/buckets", "name=made&ramQuotaMB=100&numVBuckets=1")
	require.Less(t, status, 300, body)
	edit := func(e collections.Edit) {
		_, err := actorkit.Ask(n.Default().Steward, &messages.EditManifest{Edit: e})
		require.NoError(t, err)
	}
	edit(collections.CreateCollection("shop", "limited", collections.TTL{Set: true, Seconds: 3600}))
	edit(collections.CreateCollection("shop", "dropped", collections.TTL{}))

	c := anonymous(n)
	cart := c.Set(testbed.Carts, "cart", `{"items":2}`)
	binary.BigEndian.PutUint32(cart.Extras, 0x02000006)
	for _, p := range []*protocol.Packet{
		testbed.Expiring(c.Set(0, "plain", "\x00\xff"), farFuture),
		cart, xattr(subdoc(c, protocol.OpSubdocUpsert, "cart", "meta", `{"by":"ada"}`)),
		c.Set(testbed.Carts, "gone", "v"), c.Delete(testbed.Carts, "gone"),
		c.Set(testbed.Orders, "a", "committed"), c.Set(limited, "old", "before the flush"), c.Set(dropped, "a", "v"),
	} {
		c.OK(testbed.Durable(p))
	}

	// The compactor is held in an answer, so that it erases nothing.
	held, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	actorkit.Then(n.Default().Compactor, &messages.Compact{}, func(actorkit.Done, error) {
		close(held)
		<-release
	})
	<-held
	edit(collections.FlushCollection("shop", "limited"))
	edit(collections.DropCollection("shop", "dropped"))
	spill(anonymous(n))
	c.OK(testbed.Durable(c.Set(limited, "new", "after the flush")))
	require.True(t, n.Default().Store.Lagging(n.Default().VBuckets.Of([]byte("new"))), "the journal must have an entry to file")
	disk := n.PowerLoss(0, 0)

	// Opening Pebble moves the log, with the large value, into a compressed table.
	db, err := pebble.Open(storeDir, &pebble.Options{FS: disk})
	require.NoError(t, err)
	require.NoError(t, db.Close())
	require.NoError(t, os.RemoveAll(path))
	_, err = vfs.Clone(disk, vfs.Default, "/data", path)
	require.NoError(t, err)
}
