package transactions

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

// spillOver begins a transaction on the keys with a prefix, which the model has.
// It overwrites, adds and deletes some, spills, and returns the model after that.
func spillOver(c *testbed.Conn, model map[string]string, prefix string) map[string]string {
	next := maps.Clone(model)
	c.OK(begin(fmt.Sprintf(`{"collection":"8","start":%q,"end":%q}`, prefix, prefix+"~")))
	everywhere(c, next, prefix, "spilled")
	everywhere(c, next, prefix+"-new", "spilled")
	c.OK(c.Delete(testbed.Carts, prefix+"0"))
	delete(next, prefix+"0")
	put(c, prefix+"-ballast", ballast)
	next[prefix+"-ballast"] = short([]byte(ballast))
	return next
}

func compactFully(t testing.TB, n *testbed.Node) {
	t.Helper()
	require.NoError(t, actorkit.Tell(n.Default().Compactor, &messages.Compact{Full: true}))
}

// entries counts the store's keys of one kind.
func entries(t testing.TB, n *testbed.Node, kind string) (count int) {
	t.Helper()
	require.NoError(t, n.Default().Store.Scan(store.PrefixRange([]byte(kind)), func(_, _ []byte) bool {
		count++
		return true
	}))
	return count
}

const blocks, pieces = "c", "x"

func TestStreamsGoOnBesideOverlappingSpills(t *testing.T) {
	n := testbed.Start(t)
	first, second, plain, model := connect(n), connect(n), connect(n), map[string]string{}
	everywhere(plain, model, "k", "old")
	everywhere(plain, model, "m", "old")
	live := consume(t, n, 0)
	spillOver(first, model, "k")
	committed := spillOver(second, model, "m")

	everywhere(plain, model, "plain", "meanwhile")
	live.reach(model)
	require.Equal(t, model, backfill(t, n))

	second.OK(commit())
	everywhere(plain, committed, "plain", "later")
	live.reach(committed)
	require.Equal(t, committed, backfill(t, n))
	require.NotRegexp(t, `k\S*=(spilled|\(missing|x)`, live.heard)

	first.OK(revert())
	require.Equal(t, committed, backfill(t, n))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func TestSweepsKeepWhatASpillHasReplaced(t *testing.T) {
	n := testbed.Start(t)
	c, model := connect(n), map[string]string{}
	everywhere(c, model, "k", "old")
	// The second spill replaces the intents of the first.
	model = spillOver(c, model, "k")
	c.OK(commit())
	spillOver(c, model, "k")
	compactFully(t, n)
	require.Equal(t, model, backfill(t, n))

	n.Options.Config.Buckets[0].SweepInterval = time.Millisecond
	n.Crash()
	compactFully(t, n)
	require.Equal(t, model, backfill(t, n))
	awaitQuiet(t, n)
	require.Equal(t, model, backfill(t, n))
	require.Equal(t, model, contents(t, dial(t, n.KV), carts))
}

func TestCommittedIntentsAreDocumentsLikeAnyOther(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].TombstoneAge = time.Hour })
	c, model := connect(n), map[string]string{}
	everywhere(c, model, "k", "old")
	model = spillOver(c, model, "k")
	c.OK(testbed.Expiring(c.Set(testbed.Carts, "k-brief", "v"), 100))
	put(c, "k-ballast", ballast)
	c.OK(commit())
	awaitQuiet(t, n)

	// A transaction after a restart must not be taken for the one that committed.
	n.Restart()
	c = connect(n)
	spillOver(c, model, "k")
	put(c, "k1", "reverted", "k-ballast", ballast)
	n.Advance(200 * time.Second)
	require.Equal(t, "spilled", backfill(t, n)["k1"])
	c.OK(revert())

	compactFully(t, n)
	require.Equal(t, model, backfill(t, n), "one has expired unread")
	n.Advance(2 * time.Hour)
	compactFully(t, n)
	require.Zero(t, stat(t, c, "tombstones"))
	require.Equal(t, model, backfill(t, n))

	require.NotZero(t, entries(t, n, blocks))
	for key := range model {
		put(c, key, "plain")
	}
	compactFully(t, n)
	require.Zero(t, entries(t, n, blocks)+entries(t, n, pieces), "nothing is left once its keys are rewritten")
	require.Len(t, backfill(t, n), len(model))
	requireExactCounts(t, n)
}

func TestSnapshotEndsAtAChangeThatIsSent(t *testing.T) {
	for name, survivors := range map[string][]string{"none": nil, "an earlier one": {"a"}} {
		t.Run(name, func(t *testing.T) {
			n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].VBuckets = 1 })
			c := connect(n)
			last := binary.BigEndian.Uint64(c.OK(c.Set(0, "plain", "v")).Extras[8:])
			c.OK(begin(`{"collection":"0"}`))
			for _, key := range survivors {
				c.OK(c.Set(0, key, "v"))
				last++
			}
			c.OK(c.Set(0, "fleeting", ballast))
			c.OK(c.Delete(0, "fleeting"))
			c.OK(commit())

			old := n.Dial(wire.Options{Agent: "test"})
			require.Equal(t, last, binary.BigEndian.Uint64(old.OK(&protocol.Packet{Opcode: protocol.OpAllSeqnos}).Value[2:]))
			old.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("old"), Extras: protocol.OpenProducer.Extras()})
			request := protocol.StreamRequest{Flags: protocol.StreamToLatest, End: math.MaxUint64}
			old.OK(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, Extras: request.Extras()})
			marker, err := protocol.ParseMarker(new(old.Next()))
			require.NoError(t, err)
			var sent []uint64
			for p := old.Next(); p.Opcode != protocol.OpDCPStreamEnd; p = old.Next() {
				sent = append(sent, binary.BigEndian.Uint64(p.Extras))
			}
			require.Len(t, sent, 1+len(survivors))
			require.Equal(t, []uint64{last, last}, []uint64{marker.End, sent[len(sent)-1]})
		})
	}
}

func restore(t *testing.T, file string) *testbed.Node {
	t.Helper()
	n := testbed.New(t)
	_, err := backup.Restore(strings.NewReader(file), backup.Target{FS: n.Disk, Config: n.Options.Config, Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	n.Start()
	return n
}

func TestBackupHasOnlyWhatIsCommitted(t *testing.T) {
	n := testbed.Start(t)
	c, model := connect(n), map[string]string{}
	everywhere(c, model, "k", "old")
	model = spillOver(c, model, "k")
	c.OK(commit())
	spillOver(c, model, "k")
	put(c, "k1", noise(2<<20))

	status, file := n.Request(http.MethodGet, "/v1/backup", "")
	require.Equal(t, http.StatusOK, status)
	require.Less(t, len(file), 64<<10)
	restored := restore(t, file)
	require.NotContains(t, restored.Log.String(), "reverting")
	require.Equal(t, model, backfill(t, restored))
	require.Equal(t, model, contents(t, dial(t, restored.KV), carts))
	requireExactCounts(t, restored)

	c.OK(revert())
	awaitQuiet(t, n)
	require.Equal(t, entries(t, n, pieces), entries(t, restored, pieces))
}

// The file is from the release of format 1. It holds one spilled transaction that
// had committed, and one that was open.
func TestBackupOfFormat1(t *testing.T) {
	file, err := os.ReadFile("testdata/format-1.backup")
	require.NoError(t, err)
	n, model := restore(t, string(file)), map[string]string{}
	for i := range 10 {
		model[fmt.Sprint("k", i)] = "old"
	}
	model["k0"] = "committed"
	require.Contains(t, n.Log.String(), "reverting an unfinished transaction")
	require.Equal(t, model, backfill(t, n))
	require.Equal(t, model, contents(t, dial(t, n.KV), carts))
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func TestKeyInAnotherVBucketIsTouchedOnlyWhereItIsFenced(t *testing.T) {
	n := testbed.Start(t)
	c, other := connect(n), connect(n)
	astray := func(p *protocol.Packet) *protocol.Packet {
		p.VBucket = uint16(n.Default().VBuckets.Of([]byte("b")))
		require.NotEqual(t, n.Default().VBuckets.Of([]byte("a")), document.VBucketID(p.VBucket))
		return p
	}
	const rangeOfA = `{"collection":"8","start":"a","end":"a\u0000"}`
	other.OK(astray(other.Set(testbed.Carts, "a", "astray")))
	c.OK(begin(keyLock("a"), keyLock("b")))
	require.JSONEq(t, `{"count":0,"more":false}`, scan(t, c, rangeOfA))
	require.JSONEq(t, `{"deleted":0}`, string(c.OK(deleteRange(rangeOfA)).Value))
	other.OK(astray(other.Delete(testbed.Carts, "a")))
	c.OK(commit())

	other.OK(astray(other.Set(testbed.Carts, "a", "astray")))
	c.OK(begin(allCarts))
	require.JSONEq(t, `{"deleted":1}`, string(c.OK(deleteRange(rangeOfA)).Value))
	c.OK(commit())
	other.Expect(protocol.StatusNotFound, astray(other.Get(testbed.Carts, "a")))
	requireExactCounts(t, n)
}
