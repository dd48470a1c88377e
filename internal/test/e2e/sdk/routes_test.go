package sdk

import (
	"cmp"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/test/testbed"
)

// request returns the status of a route such as "GET /pools". A body that does not start with a brace is a form.
func (who principal) request(t *testing.T, p *testbed.Process, route, body string, headers map[string]string) int {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	r := must(http.NewRequestWithContext(t.Context(), method, "http://"+p.HTTP+path, strings.NewReader(body)))(t)
	if r.Close = true; !strings.HasPrefix(body, "{") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if who.name != "" {
		r.SetBasicAuth(who.name, who.password)
	}
	for name, value := range headers {
		r.Header.Set(name, value)
	}
	r.Host = cmp.Or(headers["Host"], r.Host)
	response, err := (&http.Client{Timeout: testbed.Timeout}).Do(r)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode
}

type audience func(principal) bool

func inBucket(needs config.Role) audience {
	return func(who principal) bool { return who.bucket >= needs }
}

var (
	everyone   audience = func(principal) bool { return true }
	loggedIn   audience = func(who principal) bool { return who.name != "" }
	fullAdmins audience = func(who principal) bool { return who.bucket == config.RoleAdmin && who.node == config.RoleAdmin }

	readers, writers, admins = inBucket(config.RoleReader), inBucket(config.RoleWriter), inBucket(config.RoleAdmin)
)

const (
	sdkBucket = "/pools/default/buckets/default"
	ownBucket = "/v1/buckets/default"
)

// routes gives each route who may use it, and what they get. Each request can be repeated.
var routes = []struct {
	route, body string
	may         audience
	code        int
}{
	{"GET /", "", everyone, 200},
	{"GET /healthz", "", everyone, 200},

	{"GET /whoami", "", loggedIn, 200},
	{"GET /pools", "", loggedIn, 200},
	{"GET /pools/default", "", loggedIn, 200},
	{"GET /pools/default/nodeServices", "", loggedIn, 200},
	{"GET /pools/default/buckets", "", loggedIn, 200},
	{"GET /metrics", "", loggedIn, 200},
	{"GET /v1/status", "", loggedIn, 200},
	{"GET /pools/nodes", "", loggedIn, 200},
	{"GET /nodes/self", "", loggedIn, 200},
	{"POST /controller/changePassword", "password=p", loggedIn, 400},

	{"GET /pools/default/b/default", "", readers, 200},
	{"GET /pools/default/bs/default", "", readers, 200},
	{"GET /pools/default/bucketsStreaming/default", "", readers, 200},
	{"GET " + sdkBucket, "", readers, 200},
	{"GET " + sdkBucket + "/stats", "", readers, 200},
	{"GET " + sdkBucket + "/scopes", "", readers, 200},
	{"GET " + sdkBucket + "/scopes/", "", readers, 200},
	{"GET " + sdkBucket + "/ddocs", "", readers, 400},
	{"GET " + ownBucket + "/status", "", readers, 200},
	{"GET " + ownBucket + "/manifest", "", readers, 200},
	{"GET " + ownBucket + "/collections", "", readers, 200},
	{"GET " + ownBucket + "/collections/shop.carts/documents", "", readers, 200},
	{"POST " + ownBucket + "/txn", `{"ops":[{"op":"get","collection":"shop.carts","key":"k"}]}`, readers, 200},
	{"POST " + ownBucket + "/txn", `{"ops":[{"op":"upsert","collection":"shop.carts","key":"k","value":1}]}`, writers, 200},
	{"GET " + ownBucket + "/txns", "", readers, 200},

	{"DELETE " + ownBucket + "/txns/0", "", admins, 404},
	{"POST " + sdkBucket + "/scopes", "name=shop", admins, 400},
	{"DELETE " + sdkBucket + "/scopes/absent", "", admins, 404},
	{"POST " + sdkBucket + "/scopes/shop/collections", "name=carts", admins, 400},
	{"PATCH " + sdkBucket + "/scopes/shop/collections/carts", "maxTTL=0", admins, 200},
	{"DELETE " + sdkBucket + "/scopes/shop/collections/absent", "", admins, 404},
	{"POST " + sdkBucket + "/scopes/shop/collections/carts/flush", "", admins, 200},
	{"POST " + sdkBucket + "/controller/doFlush", "", admins, 200},
	{"PUT " + ownBucket + "/manifest", "{}", admins, 400},
	{"POST " + ownBucket + "/promote", "", admins, 200},
	{"POST " + ownBucket + "/compact", "", admins, 200},
	{"POST " + sdkBucket + "/controller/compactBucket", "", admins, 200},

	{"GET /v1/backup", "", admins, 200},

	{"GET /settings/rbac/users/local", "", fullAdmins, 200},
	{"PUT /settings/rbac/users/local/u", "password=p", fullAdmins, 200},
	{"PATCH /settings/rbac/users/local/u", "password=q", fullAdmins, 200},
	{"DELETE /settings/rbac/users/local/absent", "", fullAdmins, 404},
	{"PUT /settings/rbac/groups/g", "roles=admin", fullAdmins, 200},
	{"GET /settings/rbac/groups", "", fullAdmins, 200},
	{"GET /settings/rbac/roles", "", fullAdmins, 200},
	{"GET /v1/users", "", fullAdmins, 200},
	{"POST /settings/web", "port=SAME", fullAdmins, 200},
	{"POST /clusterInit", "services=kv", fullAdmins, 200},
	{"POST /pools/default", "memoryQuota=256", fullAdmins, 200},
	{"POST /node/controller/rename", "hostname=127.0.0.1", fullAdmins, 200},
	{"DELETE /node/controller/setupAlternateAddresses/external", "", fullAdmins, 200},
	{"POST /pools/default/buckets", "name=default", fullAdmins, 400},
	{"POST " + sdkBucket, "", fullAdmins, 400},
	{"DELETE " + sdkBucket, "", fullAdmins, 400},
}

// The bucket is anonymous, which must count for nothing over HTTP.
func TestRightsOfEveryRoute(t *testing.T) {
	t.Parallel()
	a := attach(t, testbed.Serve(t, testbed.DefaultBucket+users))
	put(t, a.carts, "k", "1")
	for _, r := range routes {
		for _, who := range principals {
			want := http.StatusForbidden
			if r.may(who) {
				want = r.code
			} else if who.name == "" {
				want = http.StatusUnauthorized
			}
			require.Equal(t, want, who.request(t, a.Process, r.route, r.body, nil), "%s as %q", r.route, who.name)
		}
	}
}

func TestBrowserGuards(t *testing.T) {
	t.Parallel()
	a := start(t)
	put(t, a.carts, "k", "1")
	admin := principal{name: testbed.User, password: testbed.Password}
	for _, r := range routes {
		refused := []map[string]string{{"Host": "site.example"}}
		if !strings.HasPrefix(r.route, "GET") {
			refused = append(refused, map[string]string{"Sec-Fetch-Site": "cross-site"},
				map[string]string{"Sec-Fetch-Site": "same-site"}, map[string]string{"Origin": "https://site.example"})
		}
		for _, headers := range refused {
			require.Equal(t, http.StatusForbidden, admin.request(t, a.Process, r.route, r.body, headers), "%s with %v", r.route, headers)
		}
	}
	require.Equal(t, "1", body(t, a.carts, "k"))
	for _, headers := range []map[string]string{{"Host": "localhost:1"}, {"Host": "[::1]"}, {"Sec-Fetch-Site": "same-origin"}, {"Origin": "http://" + a.HTTP}} {
		require.Equal(t, http.StatusOK, admin.request(t, a.Process, "POST "+sdkBucket+"/controller/doFlush", "", headers), headers)
	}
}
