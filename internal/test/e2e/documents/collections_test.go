package documents

import (
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/peers"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func bare(cfg *config.Config) { cfg.Buckets[0].Scopes = nil }

// manifest has the default scope alone, with those collections.
func manifest(uid, collections string) *protocol.Packet {
	return testbed.Text(protocol.OpSetManifest, `{"uid":"`+uid+`","scopes":[{"name":"_default","uid":"0","collections":[`+collections+`]}]}`)
}

var getManifest = &protocol.Packet{Opcode: protocol.OpGetManifest}

func TestManifestIsSetAndReadBack(t *testing.T) {
	n := testbed.Start(t, bare)
	c := n.Connect()
	require.JSONEq(t, string(manifest("0", `{"name":"_default","uid":"0"}`).Value), string(c.OK(getManifest).Value))
	set := manifest("a2", `{"name":"_default","uid":"0"},{"name":"mill","uid":"22b","maxTTL":900}`)
	c.OK(set)
	c.OK(set)
	fill(t, c, 555, 64, one) // in every vbucket, at once
	require.Equal(t, []byte{0xab, 0x04, '0'}, c.OK(like(c.Get(555, "0"), protocol.OpGetK, nil)).Key)

	c.Expect(protocol.StatusCannotApplyManifest, manifest("a1", ""))
	c.Expect(protocol.StatusCannotApplyManifest, manifest("a2", ""))
	c.Expect(protocol.StatusInvalid, manifest("a3", `{"name":"$x","uid":"8"}`))
	c.Expect(protocol.StatusInvalid, testbed.Text(protocol.OpSetManifest, "{"))
	n.Crash()
	require.JSONEq(t, string(set.Value), string(n.Connect().OK(getManifest).Value))
}

// opening is a disk that calls back when its data directory is about to be locked.
type opening struct {
	vfs.FS
	before func()
}

func (fs opening) Lock(name string) (io.Closer, error) {
	fs.before()
	return fs.FS.Lock(name)
}

func TestManifestSentDuringStartUpWaitsAndApplies(t *testing.T) {
	n := testbed.Start(t, bare)
	set := manifest("5", `{"name":"early","uid":"8"}`)
	requests := []*protocol.Packet{
		{Opcode: protocol.OpSASLAuth, Key: []byte("PLAIN"), Value: []byte("\x00" + testbed.User + "\x00" + testbed.Password)},
		{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)}, set,
	}
	reached, sent, started := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	n.Wrap = func(fs vfs.FS) vfs.FS { return opening{fs, sync.OnceFunc(func() { close(reached); <-sent })} }
	n.Stop()
	go func() { started <- n.TryStart() }()
	<-reached
	c := testbed.Dial(t, wire.Options{Address: n.Options.Config.Listen.KV}, 8)
	c.Post(requests...)
	close(sent)
	require.NoError(t, <-started)
	for _, request := range requests {
		require.Equal(t, protocol.StatusOK, c.Next().Status, request.Opcode)
	}
	require.JSONEq(t, string(set.Value), string(c.OK(getManifest).Value))
	requireVBucketsAgree(t, n)
}

func TestManifestCommandsRefuseStrayHeaderFields(t *testing.T) {
	c := testbed.Start(t).Connect()
	for _, good := range []*protocol.Packet{manifest("f", ""), getManifest, testbed.Text(protocol.OpGetCollectionID, "."), testbed.Text(protocol.OpGetScopeID, "shop")} {
		for field, change := range map[string]func(*protocol.Packet){
			"extras":   func(p *protocol.Packet) { p.Extras = u32(0) },
			"CAS":      func(p *protocol.Packet) { p.CAS = 1 },
			"vbucket":  func(p *protocol.Packet) { p.VBucket = 1 },
			"datatype": func(p *protocol.Packet) { p.Datatype = 1 },
			"key":      func(p *protocol.Packet) { p.Key = []byte(".") },
		} {
			p := *good
			change(&p)
			require.Contains(t, refusalOf(t, c.Expect(protocol.StatusInvalid, &p)).Error.Context, field)
		}
	}
}

func TestIDsAreLookedUpByPath(t *testing.T) {
	c := testbed.Start(t).Connect()
	const collection, scope = protocol.OpGetCollectionID, protocol.OpGetScopeID
	for _, want := range []struct {
		op     protocol.Opcode
		path   string
		status protocol.Status
		id     uint32
	}{
		{collection, "shop.orders", 0, 9}, {collection, ".", 0, 0}, {collection, "_default._default", 0, 0},
		{collection, "shop.none", protocol.StatusUnknownCollection, 0}, {collection, "none.carts", protocol.StatusUnknownScope, 0},
		{collection, "shop", protocol.StatusInvalid, 0}, {collection, "shop.a b", protocol.StatusInvalid, 0},
		{scope, "shop", 0, 8}, {scope, "shop.whatever", 0, 8}, {scope, "", 0, 0},
		{scope, "none", protocol.StatusUnknownScope, 0}, {scope, "a.b.c", protocol.StatusInvalid, 0},
	} {
		for _, p := range []*protocol.Packet{testbed.Text(want.op, want.path), {Opcode: want.op, Key: []byte(want.path)}} {
			if r := c.Expect(want.status, p); want.status == protocol.StatusOK {
				require.Equal(t, u32(0, 1, want.id), r.Extras, want.path)
			} else if want.status != protocol.StatusInvalid {
				require.Equal(t, "1", refusalOf(t, r).Manifest)
			}
		}
	}
}

func TestMaxTTLCapsWhatIsWrittenFromThenOn(t *testing.T) {
	n := testbed.Start(t, bare, func(cfg *config.Config) { cfg.Buckets[0].MaxTTL = 1000 * time.Second })
	c := n.Connect()
	const others = `{"name":"inherits","uid":"8"},{"name":"unlimited","uid":"9","maxTTL":0},`
	c.OK(manifest("1", others+`{"name":"short","uid":"a","maxTTL":0}`))
	c.OK(c.Set(10, "earlier", "1"))
	c.OK(manifest("2", others+`{"name":"short","uid":"a","maxTTL":100}`))
	c.OK(c.Set(8, "k", "1"))
	c.OK(c.Set(9, "k", "1"))
	c.OK(testbed.Expiring(c.Set(10, "k", "1"), 5000))

	n.Advance(500 * time.Second)
	c.Expect(protocol.StatusNotFound, c.Get(10, "k"))
	c.OK(c.Get(8, "k"))
	n.Advance(1000 * time.Second)
	c.Expect(protocol.StatusNotFound, c.Get(8, "k"))
	c.OK(c.Get(9, "k"))
	c.OK(c.Get(10, "earlier"))
}

func TestDroppedIDComesBackEmpty(t *testing.T) {
	n := testbed.Start(t, bare)
	c := n.Connect()
	const both = `{"name":"_default","uid":"0"},{"name":"c","uid":"8"}`
	c.OK(manifest("1", both))
	fill(t, c, 0, 50, one)
	fill(t, c, 8, 50, one)
	c.OK(manifest("1f", ""))
	require.Equal(t, "1f", refusalOf(t, c.Expect(protocol.StatusUnknownCollection, c.Get(0, "1"))).Manifest)
	c.OK(manifest("20", both))
	c.OK(testbed.Durable(like(c.Set(8, "1", "new"), protocol.OpAdd, u32(0, 0))))
	n.Crash()
	compact(t, n)
	c = n.Connect()
	c.Expect(protocol.StatusNotFound, c.Get(0, "1"))
	c.Expect(protocol.StatusNotFound, c.Get(8, "2"))
	require.Equal(t, "new", string(c.OK(c.Get(8, "1")).Value))
	require.Equal(t, 1, stat(t, c, "curr_items"))
}

func TestCountsAreExactAfterACrash(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	fill(t, c, carts, 10, func(int) string { return "12345" })
	fill(t, c, orders, 3, one)
	c.OK(c.Delete(carts, "0"))
	c.OK(c.Set(carts, "1", ""))
	c.OK(c.Set(carts, "brief", "1"))
	c.OK(c.Delete(carts, "brief"))
	require.NoError(t, n.Default().VBuckets.Sync())
	n.Crash()
	c = n.Connect()
	require.Equal(t, map[string]string{
		"manifest_uid": "1", "0x8:0x8:name": "carts", "0x8:0x8:scope_name": "shop", "0x8:0x8:items": "9", "0x8:0x8:data_size": "49",
	}, c.Stats("collections shop.carts"))
	require.Equal(t, "12", c.Stats("scopes shop")["0x8:items"])
}

func TestConcurrentUpdatesQueue(t *testing.T) {
	n := testbed.Start(t)
	var clients sync.WaitGroup
	statuses := make([]int, 20)
	for i := range statuses {
		clients.Go(func() { statuses[i], _ = n.Request(http.MethodPost, shop, fmt.Sprint("name=c", i)) })
	}
	clients.Wait()
	for _, status := range statuses {
		require.Equal(t, http.StatusOK, status)
	}
	require.Len(t, n.Default().Manifest.Load().Collections(), 3+len(statuses))
	requireVBucketsAgree(t, n)
}

func requireVBucketsAgree(t *testing.T, n *testbed.Node) {
	t.Helper()
	r := n.Default()
	manifests, err := peers.AskAll(r.VBuckets, func() actorkit.Question[*collections.Manifest] { return &messages.ReadManifest{} })
	require.NoError(t, err)
	for _, m := range manifests {
		require.Equal(t, r.Manifest.Load(), m)
	}
}

// The steward's steps are taken by hand, and stop after some of the vbuckets.
func TestCrashInTheMiddleOfAFanOut(t *testing.T) {
	for _, reached := range []int{0, 3, 7} {
		n := testbed.Start(t, bare)
		c, r := n.Connect(), n.Default()
		fill(t, c, 0, 64, one)
		require.NoError(t, r.VBuckets.Sync())
		next, err := collections.Parse(manifest("5", `{"name":"new","uid":"8"}`).Value)
		require.NoError(t, err)
		u, err := collections.Plan(r.Manifest.Load(), collections.Replace(next), collections.Limits{Collections: 1})
		require.NoError(t, err)
		require.NoError(t, r.Store.SaveManifest(u, func() {}))
		for _, vb := range r.VBuckets[:reached] {
			require.NoError(t, actorkit.Tell(vb, &messages.FollowManifest{Update: u}))
		}
		n.Crash()

		require.Equal(t, u.To, n.Default().Manifest.Load())
		requireVBucketsAgree(t, n)
		c = n.Connect()
		require.Zero(t, stat(t, c, "curr_items"))
		fill(t, c, 8, 64, one)
	}
}

func TestScopeBlocksCreateAndNeverDrop(t *testing.T) {
	n := testbed.Start(t)
	c := n.Connect()
	c.OK(c.Set(orders, "k", "1"))
	n.Options.Config.Buckets[0].Scopes = []config.Scope{{Name: "shop", Collections: []string{"carts", "stock"}}}
	n.Restart()
	n.Restart()
	c = n.Connect()
	require.Equal(t, u32(0, 2, 10), c.OK(testbed.Text(protocol.OpGetCollectionID, "shop.stock")).Extras)
	c.OK(c.Get(orders, "k"))
}
