package meta

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

func TestEverySettingIsStoredButASourcesSecrets(t *testing.T) {
	cfg := config.Bucket{
		Name: "b", VBuckets: 8, Memory: 1 << 40, Copies: 5, Anonymous: true, Durable: true, Flush: true,
		MaxTTL: time.Hour, TombstoneAge: time.Minute, SweepInterval: time.Second, MaxScopes: 3, MaxCollections: 4,
		Scopes:    []config.Scope{{Name: "shop", Collections: []string{"carts", "orders"}}},
		ReplicaOf: &config.Source{Address: "far:11210", Bucket: "source", User: "u", Password: "hunter2", TLS: true, CAFile: "ca.pem"},
	}
	for _, settings := range []any{cfg, *cfg.ReplicaOf} {
		for field, value := range reflect.ValueOf(settings).Fields() {
			require.False(t, value.IsZero(), "store %s, and give it a value here", field.Name)
		}
	}
	s := newWorld(t, "a").State
	s.Adopt(cfg, "a", 0)
	require.NotContains(t, string(s.Encode()), "hunter2")

	b := s.Clone().Bucket("b")
	cfg.ReplicaOf.Password, cfg.ReplicaOf.CAFile = "", ""
	require.Equal(t, cfg, ConfigOf(b.Settings))
	require.Equal(t, []string{"a"}, b.Placement.Nodes)
	require.False(t, Unfounded(b.Placement), "its data must not be replaced by a new group's")
}

func FuzzDecode(f *testing.F) {
	s := Found(1, format, []*Node{{Name: "a"}}, nil, 1)
	s.Adopt(config.NewBucket("b"), "a", 2)
	f.Add(s.Encode())
	f.Add(s.Encode()[:100])
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, b []byte) {
		s, err := Decode(b)
		if err != nil {
			require.ErrorContains(t, err, "metadata cannot be read")
			return
		}
		require.Equal(t, s.Clone().Encode(), s.Clone().Clone().Encode())
	})
}

func TestABucketMadeAgainIsANewGroupWithALaterEpoch(t *testing.T) {
	s := newWorld(t, "a").State
	require.NoError(t, s.Create(config.NewBucket("b"), 5000))
	old := s.Bucket("b")
	require.EqualValues(t, 5000, old.Placement.Epoch)
	require.NoError(t, s.Drop("b"))
	require.Nil(t, s.PlacementOf(GroupID(old.Id)))

	require.NoError(t, s.Create(config.NewBucket("b"), 4000)) // on a node whose clock is behind
	require.Greater(t, s.Bucket("b").Id, old.Id)
	require.Greater(t, s.Bucket("b").Placement.Epoch, old.Placement.Epoch)
}

func TestBadChangesToBucketsAreRefused(t *testing.T) {
	w := newWorld(t, "a")
	require.NoError(t, w.do("create b"))
	require.ErrorIs(t, w.do("create B"), actors.ErrBucketExists, "their directories would be one on some disks")
	require.ErrorContains(t, w.do("create c 8"), "copies is 8; use 1 to 7")
	require.ErrorContains(t, w.do("copies b 8"), "copies is 8; use 1 to 7")
	require.ErrorIs(t, w.do("copies c 1"), actors.ErrNoBucket)
	require.ErrorIs(t, w.do("drop c"), actors.ErrNoBucket)
	require.ErrorContains(t, w.Update("b", func(cfg *config.Bucket) error { cfg.VBuckets++; return nil }), "that cannot change")
	for i := 1; i < actors.MaxBuckets; i++ {
		require.NoError(t, w.Create(config.NewBucket(fmt.Sprint("b", i)), 0))
	}
	require.ErrorContains(t, w.do("create c"), "which is the limit")
}

func TestBucketBlocks(t *testing.T) {
	w, old, durable := newWorld(t, "a", "b"), config.NewBucket("x"), config.NewBucket("x")
	durable.Durable = true
	declare := func(node string, edited bool, blocks ...config.Bucket) string {
		return fmt.Sprint(w.Declare(node, blocks, func(config.Bucket) bool { return edited }, 0))
	}
	require.Equal(t, "[]", declare("b", false, old))
	require.Equal(t, "[]", declare("a", false, old))
	require.Len(t, w.Buckets, 1)
	for _, line := range []string{"drop x", "copies x 1"} {
		require.ErrorContains(t, w.do(line), `the bucket "x" is defined in the configuration file of a, b: change it there`)
	}

	require.Equal(t, "[]", declare("a", true, durable))
	require.Equal(t, `[bucket "x": the cluster has other settings, from ["a"]; they hold until this block is edited]`, declare("b", false, old))
	old.VBuckets = 8
	require.Equal(t, `[bucket "x": it has 64 vbuckets, and that cannot change]`, declare("b", true, old))
	require.Equal(t, durable, ConfigOf(w.Bucket("x").Settings))

	require.Equal(t, "[]", declare("a", false))
	require.Equal(t, "[]", declare("b", false))
	require.NoError(t, w.do("drop x"), "a bucket outlives its blocks, and can then be dropped")
}

func TestJoin(t *testing.T) {
	w := newWorld(t, "a", "b")
	b := *w.Node("b")
	join := func(n Node, up bool) error { return w.change(func(s *State) error { return s.Join(n, up) }) }
	for want, n := range map[string]Node{
		`the address b:8093 is that of the node "b"`:    {Name: "c", Directory: 90, Address: b.Address, Format: format},
		`the cluster has a node "b" already, at b:8093`: {Name: "b", Directory: 90, Address: "c:8093", Format: format},
		"run a later release":                           {Name: "c", Directory: 90, Address: "c:8093", Format: format - 1},
	} {
		require.ErrorContains(t, join(n, false), want)
	}
	require.NoError(t, join(b, true), "a join can be repeated")
	require.Empty(t, w.Retired)

	wiped := b
	wiped.Directory = 90
	require.Equal(t, protocol.StatusTryAgain, protocol.StatusOf(join(wiped, true)))
	require.NoError(t, join(wiped, false))
	require.Equal(t, wiped, *w.Node("b"))
	require.ErrorContains(t, join(b, false), "was removed from the cluster", "the old disk must not come back")

	for i := len(w.Nodes); i < maxNodes; i++ {
		require.NoError(t, w.do(fmt.Sprint("join n", i)))
	}
	require.ErrorContains(t, w.do("join more"), "64 nodes, which is the limit")
}

func TestARemovedNodeIsForgottenButForItsDirectory(t *testing.T) {
	w := newWorld(t, "a", "b", "c")
	c := *w.Node("c")
	require.Empty(t, w.Declare("c", []config.Bucket{config.NewBucket("x")}, nil, 0))
	w.settle()
	require.NoError(t, w.do("remove c"))
	w.settle()
	require.Nil(t, w.Node("c"))
	require.Empty(t, w.Bucket("x").DeclaredBy)
	require.ErrorContains(t, w.Join(c, false), "empty it to join again")
	require.NoError(t, w.do("join c"))
}

func TestTendNotesANewAddress(t *testing.T) {
	w := newWorld(t, "a", "b")
	w.machines["b"].address = "elsewhere:8093"
	w.settle()
	require.False(t, w.Node("a").Moved)
	require.True(t, w.Node("b").Moved)
	require.Equal(t, "elsewhere:8093", w.Node("b").Address)
}

func TestRecoverKeepsWhatTheSurvivorHas(t *testing.T) {
	w := newWorld(t, "a", "b", "c")
	require.NoError(t, w.Create(config.NewBucket("kept"), 2000))
	require.NoError(t, w.Create(config.NewBucket("lost"), 9000))
	w.settle()
	require.NoError(t, w.do("remove b"))
	before := w.Clone()

	require.Equal(t, []string{"lost"}, w.Recover(2, "b", func(b *Bucket) bool { return b.Settings.Name == "kept" }, 3000))
	require.EqualValues(t, 2, w.Cluster)
	require.Greater(t, w.Revision, before.Revision)
	require.Equal(t, []string{"b"}, w.staying())
	require.Equal(t, []uint64{before.Node("a").Directory, before.Node("c").Directory}, w.Retired)
	require.Len(t, w.Buckets, 1)
	for _, p := range []*Placement{w.Placement, w.Bucket("kept").Placement} {
		require.Equal(t, &Placement{Epoch: 9001, Nodes: []string{"b"}}, p)
	}
}
