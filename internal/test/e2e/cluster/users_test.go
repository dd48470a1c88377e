package cluster

import (
	"encoding/json"
	"io"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	usersPath   = "/settings/rbac/users/local/"
	bucketsPath = "/pools/default/buckets"
)

// submit takes a line such as "PUT /path", and a login if the user has a name. Each
// user's password is the admin's. It is safe on any goroutine, and gives 0 for no answer.
func submit(t *testing.T, m *testbed.Member, user, line, form string) (int, string) {
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(t.Context(), method, "http://"+m.HTTP+path, strings.NewReader(form))
	if err != nil {
		return 0, err.Error()
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if r.Close = true; user != "" {
		r.SetBasicAuth(user, testbed.Password)
	}
	response, err := (&http.Client{Timeout: testbed.Timeout}).Do(r)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body) // what there is of it
	return response.StatusCode, string(body)
}

func expectAs(t *testing.T, m *testbed.Member, user string, want int, line, form string) string {
	t.Helper()
	status, body := submit(t, m, user, line, form)
	require.Equal(t, want, status, "%s at %s as %q: %s", line, m.Name, user, body)
	return body
}

func TestOneOfTheCallersAtAllNodesNamesTheFirstAdmin(t *testing.T) {
	t.Parallel()
	c := testbed.NewCluster(t, 3, "await_setup = true\n")
	for _, m := range c.Nodes {
		m.NoAdmin = true
		m.Start()
	}
	for _, m := range c.Nodes { // this is stored, so the race starts with a quorum
		expectAs(t, m, "", 200, "POST /pools/default", "clusterName="+m.Name)
	}
	racers := slices.Repeat(c.Nodes, 2)
	name := func(i int) string { return "root" + string(rune('0'+i)) }
	statuses := make([]int, len(racers))
	var race sync.WaitGroup
	for i, m := range racers {
		race.Go(func() {
			statuses[i], _ = submit(t, m, "", "POST /settings/web", "username="+name(i)+"&password="+testbed.Password)
		})
	}
	race.Wait()
	require.Equal(t, []int{200, 401, 401, 401, 401, 401}, slices.Sorted(slices.Values(statuses)))
	winner := name(slices.Index(statuses, 200))

	// A node that comes with an empty disk must not start the wait again.
	late := c.Joiner(c.Nodes[0])
	late.NoAdmin = true
	late.Start()
	expectAs(t, late, "", 401, "GET /pools", "")
	expectAs(t, late, "", 401, "POST /node/controller/setupServices", "services=kv")
	for _, m := range c.Nodes {
		expectAs(t, m, "", 401, "POST /settings/web", "username=late&password=p")
		var users []struct{ Name string }
		require.NoError(t, json.Unmarshal([]byte(expectAs(t, m, winner, 200, "GET /v1/users", "")), &users))
		require.Equal(t, []struct{ Name string }{{winner}}, users)
	}
}

func TestAUserHoldsOnEveryNodeUntilItIsDropped(t *testing.T) {
	t.Parallel()
	c := three(t)
	leader := c.Leader(bucket)
	far := c.Others(leader)[0]
	const documents = "/v1/buckets/default/collections/"
	// known waits, as a change's answer gives the other nodes only a moment to learn of it.
	known := func(m *testbed.Member, want int) {
		testbed.Eventually(t, m.Name+" has the change", func() bool {
			status, _ := submit(t, m, "app", "GET /whoami", "")
			return status == want
		})
	}
	login := func(m *testbed.Member, features []protocol.Feature) *testbed.Conn {
		return testbed.Dial(t, wire.Options{Address: m.KV, Agent: "test", Features: features, User: "app", Password: testbed.Password, Bucket: bucket}, vbuckets)
	}
	expectAs(t, far, testbed.User, 200, "PUT "+usersPath+"app",
		"password="+testbed.Password+"&roles=data_reader[default:shop:carts],data_writer[default:shop:carts],data_reader[default:_default]")
	for _, m := range c.Nodes {
		known(m, 200)
		expectAs(t, m, "app", 201, "PUT "+documents+carts+"/documents/"+m.Name, "1")
		expectAs(t, m, "app", 403, "PUT "+documents+orders+"/documents/k", "1")
		expectAs(t, m, "app", 403, "GET "+documents+orders+"/documents", "")
		expectAs(t, m, "app", 403, "GET /v1/buckets/default/status", "")
		require.NotContains(t, expectAs(t, m, "app", 200, "GET /v1/buckets/default/collections", ""), "orders")
		require.NotContains(t, expectAs(t, m, "app", 200, "GET /metrics", ""), `bucket="default"`)
	}
	direct, holder, follower := login(leader, testbed.Features), login(leader, testbed.Features), login(far, testbed.Features)
	follower.Expect(protocol.StatusForbidden, follower.Keyed(protocol.OpGetReplica, testbed.Orders, "k"))
	// A client that reads no map has its requests passed to the leader, under its own rights.
	forwarded := testbed.Dial(t, wire.Options{Address: far.KV, User: "app", Password: testbed.Password}, vbuckets)
	forwarded.Expect(protocol.StatusNotFound, forwarded.Get(0, "k"))
	forwarded.Expect(protocol.StatusForbidden, forwarded.Set(0, "k", "v"))
	direct.OK(direct.Get(testbed.Carts, far.Name))
	holder.OK(beginOn(testbed.Carts))
	holder.OK(holder.Set(testbed.Carts, far.Name, "uncommitted"))

	// The leader ends a transaction that waits there on another node's word.
	waited := make(chan int, 1)
	expectAs(t, far, testbed.User, 200, "PUT "+usersPath+"waiter", "password="+testbed.Password+"&roles=data_writer[default]")
	go func() {
		status, _ := submit(t, far, "waiter", "POST /v1/buckets/default/txn", `{"ops":[{"op":"remove","collection":"shop.carts","key":"`+far.Name+`"}]}`)
		waited <- status
	}()
	testbed.Eventually(t, "it waits", func() bool { return strings.Contains(get(t, far, "/v1/buckets/default/txns"), "waiter@") })
	expectAs(t, far, testbed.User, 200, "DELETE "+usersPath+"waiter", "")
	require.Equal(t, 403, <-waited)

	expectAs(t, c.Others(leader, far)[0], testbed.User, 200, "DELETE "+usersPath+"app", "")
	for _, m := range c.Nodes {
		known(m, 401)
	}
	direct.Expect(protocol.StatusForbidden, direct.Get(testbed.Carts, far.Name))
	follower.Expect(protocol.StatusForbidden, follower.Keyed(protocol.OpGetReplica, testbed.Carts, far.Name))
	forwarded.Expect(protocol.StatusForbidden, forwarded.Get(0, "k"))
	require.Equal(t, "1", get(t, far, documents+carts+"/documents/"+far.Name)) // which waits for the holder's lock

	// A node that was down for a change learns of it.
	expectAs(t, far, testbed.User, 200, "PUT "+usersPath+"gone", "password="+testbed.Password+"&roles=admin")
	far.Kill()
	expectAs(t, leader, testbed.User, 200, "DELETE "+usersPath+"gone", "")
	expectAs(t, leader, testbed.User, 200, "PUT "+usersPath+"app", "password="+testbed.Password+"&roles=ro_admin")
	far.Start()
	expectAs(t, far, "gone", 401, "PUT "+usersPath+"gone", "password="+testbed.Password+"&roles=admin")
	known(far, 200)
}

func TestAMonitorGetsEachNodesFiguresAtAnyNode(t *testing.T) {
	t.Parallel()
	c := three(t)
	leader := c.Leader(bucket)
	far := c.Others(leader)[0]
	ask(t, far, "set", "k", "1")
	for _, path := range []string{"/pools/default", bucketsPath + "/" + bucket} {
		var described struct {
			Nodes []struct {
				Hostname                string
				MemoryTotal, MemoryFree uint64
			}
		}
		testbed.Eventually(t, "each node is described", func() bool {
			require.NoError(t, json.Unmarshal([]byte(get(t, far, path)), &described))
			whole := len(described.Nodes) == len(c.Nodes)
			for _, n := range described.Nodes {
				whole = whole && (runtime.GOOS != "linux" || n.MemoryFree > 0 && n.MemoryTotal > n.MemoryFree)
			}
			return whole
		})
		for _, n := range described.Nodes {
			want := `"curr_items":[0]`
			if n.Hostname == leader.HTTP {
				want = `"curr_items":[1]`
			}
			require.Contains(t, get(t, far, bucketsPath+"/"+bucket+"/nodes/"+n.Hostname+"/stats"), want)
		}
	}
	expectAs(t, far, testbed.User, 404, "GET /peer/machine", "")
}

func TestABucketGetsTheCopiesThatItAsksFor(t *testing.T) {
	t.Parallel()
	c := three(t)
	a, b := c.Nodes[0], c.Nodes[1]
	const small = "&ramQuotaMB=16&numVBuckets=1"
	has := func(name string, asked, kept int) {
		t.Helper()
		testbed.Eventually(t, name+" has its copies", func() bool {
			var described struct {
				ReplicaNumber    int
				VBucketServerMap struct{ NumReplicas int }
			}
			_, body := submit(t, b, testbed.User, "GET "+bucketsPath+"/"+name, "")
			return json.Unmarshal([]byte(body), &described) == nil && described.ReplicaNumber == asked-1 &&
				described.VBucketServerMap.NumReplicas == kept-1 && len(b.Group(name).Members) == kept
		})
		ask(t, b, "set", "-b", name, "k", "1")
	}
	expectAs(t, a, testbed.User, 202, "POST "+bucketsPath, "name=two&replicaNumber=1"+small)
	expectAs(t, a, testbed.User, 202, "POST "+bucketsPath, "name=four&replicaNumber=3"+small)
	ask(t, a, "bucket", "create", "one", "--copies", "1", "--memory", "16MiB", "--vbuckets", "1")
	has("two", 2, 2)
	has("four", 4, 3)
	has("one", 1, 1)
	require.Regexp(t, `WARN.*more copies than there are nodes.*bucket=four`, a.Log.String())

	expectAs(t, b, testbed.User, 200, "POST "+bucketsPath+"/one", "replicaNumber=2&ramQuotaMB=17")
	has("one", 3, 3)
	require.Contains(t, ask(t, a, "bucket", "list", "--json"), `{"name":"two","role":"active","items":1,"vbuckets":1,"memory_bytes":16777216,"copies":2}`)
	ask(t, b, "bucket", "flush", "one")
	require.Empty(t, ask(t, a, "scan", "-b", "one"))
	ask(t, b, "bucket", "drop", "two")
	require.NotContains(t, ask(t, b, "bucket", "list"), "two")
}

func TestEachNodeIsGivenItsOwnAddressOutside(t *testing.T) {
	t.Parallel()
	c := three(t)
	for _, m := range c.Nodes {
		expectAs(t, m, testbed.User, 200, "PUT /node/controller/setupAlternateAddresses/external", "hostname=outside-"+m.Name)
	}
	for _, m := range c.Nodes {
		testbed.Eventually(t, "the map of "+m.Name+" has every address", func() bool {
			described := get(t, m, "/pools/default/b/"+bucket)
			return !slices.ContainsFunc(c.Nodes, func(n *testbed.Member) bool {
				_, port, _ := strings.Cut(n.KV, ":")
				return !strings.Contains(described, `{"hostname":"outside-`+n.Name+`","ports":{"kv":`+port)
			})
		})
	}
}
