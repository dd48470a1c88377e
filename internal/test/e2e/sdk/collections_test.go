package sdk

import (
	"net/http"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// lifetimes returns each collection's greatest expiry, by its path.
func lifetimes(t *testing.T, bucket *gocb.Bucket) map[string]time.Duration {
	all := map[string]time.Duration{}
	for _, scope := range must(bucket.CollectionsV2().GetAllScopes(nil))(t) {
		for _, c := range scope.Collections {
			all[scope.Name+"."+c.Name] = c.MaxExpiry
		}
	}
	return all
}

func TestCollectionManager(t *testing.T) {
	t.Parallel()
	a := start(t)
	m, c := a.bucket.CollectionsV2(), a.bucket.Scope("web").Collection("sessions")
	require.NoError(t, m.CreateScope("web", nil))
	require.NoError(t, m.CreateCollection("web", "sessions", &gocb.CreateCollectionSettings{MaxExpiry: time.Hour}, nil))
	expiresIn(t, c, "k", time.Hour, func() { put(t, c, "k", "1") })
	require.NoError(t, m.UpdateCollection("web", "sessions", gocb.UpdateCollectionSettings{MaxExpiry: 2 * time.Hour}, nil))
	expiresIn(t, c, "k", 2*time.Hour, func() { must(c.Upsert("k", 1, &gocb.UpsertOptions{Expiry: 3 * time.Hour}))(t) })
	require.NoError(t, m.UpdateCollection("shop", "carts", gocb.UpdateCollectionSettings{MaxExpiry: -time.Second}, nil))
	require.Equal(t, map[string]time.Duration{
		"_default._default": 0, "shop.carts": -time.Second, "shop.orders": 0, "web.sessions": 2 * time.Hour,
	}, lifetimes(t, a.bucket))

	// The SDK still has the ID of the dropped one.
	require.NoError(t, m.DropCollection("web", "sessions", nil))
	require.NoError(t, m.CreateCollection("web", "sessions", nil, nil))
	require.ErrorIs(t, failure(c.Get("k", nil)), gocb.ErrDocumentNotFound)
	require.NoError(t, m.DropScope("web", nil))
	require.ErrorContains(t, failure(c.Get("k", &gocb.GetOptions{Timeout: time.Second})), "timeout", "the SDK waits for a missing collection")
	require.Equal(t, map[string]time.Duration{"_default._default": 0, "shop.carts": -time.Second, "shop.orders": 0}, lifetimes(t, a.crash(t).bucket))
}

func TestCollectionManagerErrors(t *testing.T) {
	t.Parallel()
	a := start(t)
	m, before := a.bucket.CollectionsV2(), lifetimes(t, a.bucket)
	hour := gocb.UpdateCollectionSettings{MaxExpiry: time.Hour}
	for i, tc := range [][2]error{
		{m.CreateScope("shop", nil), gocb.ErrScopeExists},
		{m.CreateScope("no spaces", nil), gocb.ErrInvalidArgument},
		{m.DropScope("absent", nil), gocb.ErrScopeNotFound},
		{m.DropScope("_default", nil), gocb.ErrInvalidArgument},
		{m.CreateCollection("shop", "carts", nil, nil), gocb.ErrCollectionExists},
		{m.CreateCollection("shop", "no.dots", nil, nil), gocb.ErrInvalidArgument},
		{m.CreateCollection("shop", "c", &gocb.CreateCollectionSettings{MaxExpiry: -time.Hour}, nil), gocb.ErrInvalidArgument},
		{m.CreateCollection("absent", "c", nil, nil), gocb.ErrScopeNotFound},
		{m.UpdateCollection("absent", "c", hour, nil), gocb.ErrScopeNotFound},
		{m.UpdateCollection("shop", "absent", hour, nil), gocb.ErrCollectionNotFound},
		{m.DropCollection("absent", "c", nil), gocb.ErrScopeNotFound},
		{m.DropCollection("shop", "absent", nil), gocb.ErrCollectionNotFound},
	} {
		require.ErrorIs(t, tc[0], tc[1], "case %d", i)
	}

	const carts = "/pools/default/buckets/default/scopes/shop/collections/carts"
	for _, tc := range []struct{ path, form, cause string }{
		{carts, "maxTTL=%zz", "cannot read the form"},
		{carts, "maxttl=60", "maxttl"},
		{carts, `{"maxTTL":60}`, "must be application/x-www-form-urlencoded"},
		{carts + "?maxTTL=60", "", "takes no query"},
		{carts, "history=true", "not available"},
	} {
		code, reply := testbed.Request(t, a.HTTP, http.MethodPatch, tc.path, tc.form)
		require.Equal(t, http.StatusBadRequest, code, tc.form)
		require.Contains(t, reply, tc.cause)
	}
	require.Equal(t, before, lifetimes(t, a.bucket))
}
