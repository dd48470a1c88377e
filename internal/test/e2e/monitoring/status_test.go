package monitoring

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/test/testbed"
)

func requireHealth(t *testing.T, address string, code int, body string) {
	t.Helper()
	r := getAs(t, address, "", "/healthz")
	require.JSONEq(t, body, r.body)
	require.Equal(t, code, r.code)
}

func TestHealthFailsDuringTheLastFlush(t *testing.T) {
	n, disk := startOnDisk(t)
	requireHealth(t, n.HTTP, http.StatusOK, `{"status":"ok"}`)
	disk.stall()
	fill(n.Connect(), 1, "v")
	d, closed := n.Daemon, make(chan error)
	n.Daemon = nil
	go func() { closed <- d.Close() }()
	testbed.Eventually(t, "the bucket is closing", func() bool { return len(d.Buckets()) == 0 })
	requireHealth(t, d.HTTP, http.StatusServiceUnavailable, `{"status":"stopping"}`)
	disk.resume()
	require.NoError(t, <-closed)
}

func TestStatusOfVBuckets(t *testing.T) {
	n, disk := startOnDisk(t)
	before := bucketStatus(t, n)
	require.Len(t, before.VBuckets, 8)
	disk.stall()
	fill(n.Connect(), 1, "v")

	id, want := document.VBucketOf([]byte("k0"), 8), before.VBuckets
	want[id] = status.VBucket{State: "active", Items: 1, High: want[id].High + 1, Persisted: want[id].High}
	after := bucketStatus(t, n)
	require.Equal(t, want, after.VBuckets)
	require.Equal(t, before.Opened, after.Opened)
	require.Equal(t, after.Latency.Total, after.Latency.Counts[len(after.Latency.Bounds)-1])

	disk.resume()
	n.Restart()
	require.NotEqual(t, before.Opened, bucketStatus(t, n).Opened)
	node := read[status.Node](t, n, "/v1/status")
	require.Equal(t, version.Version, node.Version)
	require.EqualValues(t, 1, node.Buckets[0].Items)
	require.Empty(t, node.Buckets[0].VBuckets)
}

func TestCollectionCounts(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].MaxTTL = time.Hour })
	succeed(t, n, http.MethodPatch, shopPath+"/orders", "maxTTL=60")
	c := n.Connect()
	fill(c, 3, "abc")
	c.OK(c.Set(testbed.Orders, "o", "12"))
	require.Equal(t, []status.Scope{
		{Name: "_default", ID: "0", Collections: []status.Collection{{Name: "_default", Path: "_default._default", ID: "0", MaxTTL: 3600}}},
		{Name: "shop", ID: "8", Items: 4, DataBytes: 18, Collections: []status.Collection{
			{Name: "carts", Path: "shop.carts", ID: "8", Items: 3, DataBytes: 15, MaxTTL: 3600},
			{Name: "orders", Path: "shop.orders", ID: "9", Items: 1, DataBytes: 3, MaxTTL: 60},
		}},
	}, read[status.Contents](t, n, bucketPath+"/collections").Scopes)
}

func TestWhoWaitsForWhom(t *testing.T) {
	n := testbed.Start(t)
	holder, waiter := n.Connect(), n.Connect()
	holder.OK(begin(`{"collection":"8","key":"a"},{"collection":"8","start":"c","end":"e","mode":"shared"},{"collection":"8","start":"x"},{"collection":"9"},{"collection":"0"}`))
	waiter.Post(begin(`{"collection":"8","key":"d"}`))
	expect(t, n, samples{"lock_owners{state=waiting}": 1})

	owners := bucketStatus(t, n).Transactions.Oldest
	require.Len(t, owners, 2)
	require.Contains(t, owners[0].Label, holder.LocalAddr().String())
	require.Zero(t, owners[0].WaitsFor)
	require.Equal(t, []string{`exclusive shop.carts "a"`, `shared shop.carts from "c" to "e"`, `exclusive shop.carts from "x"`, `exclusive shop.orders`}, owners[0].Locks)
	require.Equal(t, 1, owners[0].MoreLocks)
	require.Equal(t, owners[0].ID, owners[1].WaitsFor)
}

func TestRightsArePerBucket(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) {
		private := config.NewBucket("private")
		private.VBuckets, private.Memory = 1, 32<<20
		cfg.Buckets = append(cfg.Buckets, private)
		cfg.Users = append(cfg.Users,
			config.User{Name: "granted", Password: testbed.Password, Grants: map[string]config.Role{"default": config.RoleReader}},
			config.User{Name: "barred", Password: testbed.Password, Role: config.RoleAdmin, Grants: map[string]config.Role{"private": config.RoleNone}})
	})
	for _, path := range []string{"/metrics", "/v1/status"} {
		require.Equal(t, http.StatusUnauthorized, getAs(t, n.HTTP, "", path).code, path)
		require.Contains(t, getAs(t, n.HTTP, testbed.User, path).body, `"private"`)
		for _, user := range []string{"granted", "barred"} {
			body := getAs(t, n.HTTP, user, path).body
			require.Contains(t, body, `"default"`)
			require.NotContains(t, body, `"private"`)
		}
	}
	for _, route := range []string{"/status", "/collections", "/collections/_default._default/documents"} {
		code := func(user, bucket string) int { return getAs(t, n.HTTP, user, "/v1/buckets/"+bucket+route).code }
		require.Equal(t, http.StatusUnauthorized, code("", "default"), "%s of an anonymous bucket", route)
		require.Equal(t, http.StatusOK, code("granted", "default"), route)
		require.Equal(t, http.StatusForbidden, code("granted", "private"), route)
		require.Equal(t, http.StatusForbidden, code("barred", "private"), route)
		require.Equal(t, http.StatusForbidden, code("granted", "absent"), "%s tells which buckets exist", route)
		require.Equal(t, http.StatusNotFound, code(testbed.User, "absent"), route)
	}
}

func TestConsoleFiles(t *testing.T) {
	n := testbed.Start(t)
	for path, kind := range map[string]string{"/": "text/html", "/console/main.js": "text/javascript", "/console/base.css": "text/css", "/console/icon.svg": "image/svg+xml"} {
		r := getAs(t, n.HTTP, "", path)
		require.Equal(t, http.StatusOK, r.code, path)
		require.Contains(t, r.header.Get("Content-Type"), kind)
		require.Contains(t, r.header.Get("Content-Security-Policy"), "default-src 'none'")
		require.NotContains(t, r.header.Get("Content-Security-Policy"), "unsafe")
		require.Equal(t, http.StatusNotModified, getAs(t, n.HTTP, "", path, "If-None-Match", r.header.Get("ETag")).code)
	}
	for _, path := range []string{"/console/absent.js", "/console/", "/console/..%2Fconsole.go"} {
		require.Equal(t, http.StatusNotFound, getAs(t, n.HTTP, "", path).code, path)
	}
	require.Equal(t, "no-store", getAs(t, n.HTTP, testbed.User, cartsPath).header.Get("Cache-Control"))
	require.NotEmpty(t, getAs(t, n.HTTP, "", "/v1/status").header.Get("WWW-Authenticate"))
	require.Empty(t, getAs(t, n.HTTP, "", "/v1/status", "X-Requested-With", "console").header.Get("WWW-Authenticate"))
}
