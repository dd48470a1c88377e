package client_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

func xattrs(names ...string) []client.Xattr {
	all := []client.Xattr{}
	for _, name := range names {
		all = append(all, client.Xattr{Name: name, Value: fmt.Appendf(nil, `{"of":%q}`, name)})
	}
	return all
}

func contents(t *testing.T, c *client.Client) (docs []client.Document) {
	t.Helper()
	require.NoError(t, c.View(t.Context(), func(s *client.Snapshot) error {
		for doc, err := range s.ScanWithXattrs(t.Context(), carts, "", "") {
			require.NoError(t, err)
			doc.CAS = 0
			docs = append(docs, doc)
		}
		return nil
	}))
	return docs
}

func TestLoadLeavesExactlyTheXattrsGiven(t *testing.T) {
	var many []string // more than one sub-document command holds
	for i := range 40 {
		many = append(many, fmt.Sprint("x", 40-i))
	}
	old, later := []byte("old"), time.Unix(4_000_000_000, 0)
	docs := []client.Document{
		{Key: "cleared", Value: []byte("1"), Xattrs: xattrs()},
		{Key: "kept", Value: []byte("2")},
		{Key: "new", Value: []byte{0xff}, Flags: 7, Expiry: later, Xattrs: xattrs(many...)},
		{Key: "swapped", Value: []byte("4"), Xattrs: xattrs("_b", "b")},
		{Key: "twice", Value: old, Xattrs: xattrs("a")},
		{Key: "twice", Value: []byte("5")},
	}
	want := []client.Document{{Key: "cleared", Value: []byte("1")}, {Key: "kept", Value: []byte("2"), Xattrs: xattrs("_a")}, docs[2], docs[3], docs[5]}
	for _, atomic := range []bool{false, true} {
		c, ctx := dial(t, client.Options{Address: testbed.Start(t).KV}), t.Context()
		for _, key := range []string{"cleared", "kept", "swapped"} {
			_, err := c.Collection(carts).Load(ctx, []client.Document{{Key: key, Value: old, Xattrs: xattrs("_a", "a")}})
			require.NoError(t, err)
		}
		load := func(into client.Collection, opts ...client.Option) error {
			outcomes, err := into.Load(ctx, docs, opts...)
			require.Equal(t, []client.Outcome{client.Replaced, client.Replaced, client.Created, client.Replaced}, outcomes[:4], "%v", err)
			require.ElementsMatch(t, []client.Outcome{client.Created, client.Replaced}, outcomes[4:])
			return err
		}
		if atomic {
			require.NoError(t, c.Transact(ctx, []client.Lock{client.RangeLock(carts, "", "")}, func(tx *client.Tx) error { return load(tx.Collection(carts)) }))
		} else {
			require.NoError(t, load(c.Collection(carts), client.Durable()))
		}
		require.Equal(t, want, contents(t, c))
	}
}

func TestARefusedXattrLeavesTheOldDocument(t *testing.T) {
	c := dial(t, client.Options{Address: testbed.Start(t).KV})
	upsert(t, c.Collection(carts), "k", "old")
	for _, bad := range []client.Xattr{{Name: "a", Value: []byte("{")}, {Name: "a.b", Value: []byte("1")}, {Name: "$document", Value: []byte("1")}} {
		outcomes, err := c.Collection(carts).Load(t.Context(), []client.Document{{Key: "k", Xattrs: []client.Xattr{bad}}})
		require.ErrorContains(t, err, `document 0 ("k")`)
		require.Equal(t, []client.Outcome{client.Unconfirmed}, outcomes)
		require.Equal(t, []client.Document{{Key: "k", Value: []byte("old")}}, contents(t, c))
	}
}

func TestASnapshotScansWhatItsManifestNamedAfterADrop(t *testing.T) {
	n := testbed.Start(t)
	c, ctx := dial(t, client.Options{Address: n.KV}), t.Context()
	upsert(t, c.Collection(carts), "k", "old")
	require.NoError(t, c.View(ctx, func(s *client.Snapshot) error {
		manifest, err := s.Manifest(ctx)
		require.Contains(t, string(manifest), `"carts"`)
		status, body := testbed.Request(t, n.HTTP, "DELETE", "/pools/default/buckets/default/scopes/shop", "")
		require.Equal(t, 200, status, body)
		require.Equal(t, []string{"k=old"}, listed(t, s.Scan(ctx, carts, "", "")))
		return err
	}))
}
