//go:build interop

package console

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// staged stands before a daemon and answers /v1/cluster itself, so that a test can
// hold states through which a real cluster passes in a moment.
type staged struct {
	front  *testbed.Process
	answer atomic.Pointer[string]
	// leaderless refuses every status, as a node without a majority may.
	leaderless atomic.Bool
}

const (
	follows = `"up":true,"voter":true,"lag":0,"state":"follower"`
	isDown  = `"up":false,"voter":true,"lag":90,"state":"down"`
)

func inCluster(t *testing.T, p *testbed.Process) *staged {
	s := &staged{}
	s.stage("a", true, follows, follows)
	daemon := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: p.HTTP})
	daemon.ErrorLog = log.New(io.Discard, "", 0)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/v1/cluster":
			_, _ = io.WriteString(w, *s.answer.Load()) // the browser has gone
		case s.leaderless.Load() && strings.HasSuffix(r.URL.Path, "/status"):
			http.Error(w, `{"error":"there is no leader"}`, http.StatusServiceUnavailable)
		default:
			daemon.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	s.front = &testbed.Process{HTTP: server.Listener.Addr().String()}
	return s
}

// stage gives every group this leader, and these copies on the nodes b and c.
func (s *staged) stage(leader string, survives bool, b, c string) {
	group := func(name string) string {
		return fmt.Sprintf(`{"name":%q,"leader":%q,"copies":3,"members":["a","b","c"],"survives":%t,"moving":%t,
			"replicas":[{"node":"a",%s},{"node":"b",%s},{"node":"c",%s}]}`,
			name, leader, survives, name == "sessions" && b != follows, map[string]string{"a": strings.Replace(follows, "follower", "leader", 1), "": follows}[leader], b, c)
	}
	var nodes []string
	for i, replica := range []string{follows, b, c} {
		nodes = append(nodes, fmt.Sprintf(`{"name":"%c","up":%t,"address":"127.0.0.%[3]d:11300","kv":"127.0.0.%[3]d:11210",
			"http":"127.0.0.%[3]d:8091","version":"0.1.0","leaving":%t,"disk_full":%[4]t,"leads":%d,"holds":2}`,
			'a'+i, replica != isDown, i+1, i == 1 && b != follows, max(0, 2*len(leader)-2*i)))
	}
	answer := fmt.Sprintf(`{"id":"1f","node":"a","survives":%t,"nodes":[%s],"metadata":%s,"buckets":[%s,%s]}`,
		survives, strings.Join(nodes, ","), group(""), group("default"), group("sessions"))
	s.answer.Store(&answer)
}

func TestClusterThroughFailures(t *testing.T) {
	t.Parallel()
	p, _ := start(t, "")
	cluster := inCluster(t, p)
	b := enter(t, cluster.front, "")
	b.open("cluster")
	const row = `#groups [data-key="default"] `
	b.expect(".verdict > *", "The cluster survives one more failure", "Up: 3 of 3 nodes, as seen from the node a.")
	b.expect("#nodes .state .badge", "up", "up", "up")
	b.expect(`#nodes [data-key="a"] .number`, "2", "2")
	b.expect("#groups tbody th", "default", "sessions", "Cluster metadata")
	b.expect(row+".leader", "a")
	b.expect(row+"li", "b up to date", "c up to date")
	b.expect(row+".survives", "yes")

	cluster.stage("a", false, `"up":true,"voter":false,"lag":12500,"state":"catching up"`, isDown)
	b.expect(".verdict h2", "The cluster may not survive one more failure")
	b.expectPart(".verdict p", "2 of 3 nodes, as seen from the node a. The loss of another could stop default, sessions, and the cluster’s metadata.")
	b.expect("#nodes .state .badge", "up", "up", "leaving", "disk full", "down")
	b.expect("#groups tbody th > *", "default", "sessions", "moving", "Cluster metadata")
	b.expect(row+"li", "b catching up, 12,500 behind, no vote", "c down")
	b.expect(row+".survives", "no")
	b.fits("cluster")

	cluster.stage("", false, isDown, isDown)
	cluster.leaderless.Store(true)
	b.open("collections")
	b.expectPart("#notices", "There is no leader.")
	b.open("cluster")
	b.expect(".verdict h2", "There is no leader for default, sessions, and the cluster’s metadata")
	b.expect(row+".leader", "none")
	b.expect(row+"li", "a up", "b down", "c down")
	b.expect("#pulse", "Live")

	cluster.answer.Store(new(`{"id":"","node":"a","nodes":[{"name":"a"}],"metadata":{},"buckets":[]}`))
	b.expect(".cluster h2", "This node has not joined its cluster", "Nodes")
}

func TestWorkThroughAFollower(t *testing.T) {
	t.Parallel()
	cluster := testbed.ServeCluster(t, 3, testbed.DefaultBucket)
	leader := cluster.Leader(testbed.Bucket)
	here, third := cluster.Others(leader)[0], cluster.Others(leader)[1]
	connect(t, leader.Process, testbed.User, vbuckets).OK(begin(`{"collection":"8","key":"held"}`))
	b := enter(t, here.Process, "")
	b.click("#transactions button")
	b.confirm()
	b.expect("#transactions .empty", "No transaction is open.")

	b.open("buckets")
	b.click("#new-bucket")
	b.fill("[name=ramQuota]", "16")
	b.fill("[name=numVBuckets]", "2")
	b.fill("[name=copies]", "1")
	b.answer("lone")
	b.expect("dialog")
	b.expect("td.items", "0", "0")
	require.Equal(t, 1, here.Group("lone").Copies)
	b.click(`[aria-label="Drop lone"]`)
	b.answer("lone")
	b.expect("tbody th", "default")

	const row = `#groups [data-key="default"] `
	b.open("cluster")
	b.expect(".verdict h2", "The cluster survives one more failure")
	b.expect(row+".leader", leader.Name)
	b.expect(row+"li", here.Name+" up to date", third.Name+" up to date")
	b.fits("three-nodes")

	b.open("documents")
	b.choose("#collection", "shop.carts")
	b.click("#new-document")
	b.fill("[name=key]", "a/../b é")
	b.save("1")
	b.click("#edit")
	b.fill("#value", "2")
	leader.Kill()
	cluster.Leader(testbed.Bucket)
	b.click("#save")
	b.expect("dialog")
	b.expect(value, "2")
	b.open("collections")
	b.expect("td.items", "0", "1", "0")
	b.click(`[aria-label="Flush shop.carts"]`)
	b.answer("shop.carts")
	b.expect("td.items", "0", "0", "0")
	b.open("cluster")
	b.expect(".verdict h2", "The cluster may not survive one more failure")
	b.expect(row+"li.bad", leader.Name+" down")
	b.fits("two-nodes")

	third.Pause()
	b.expect(".verdict h2", "There is no leader for default and the cluster’s metadata")
	b.fits("one-node")
	b.open("buckets")
	b.expect("tbody .badge", "no leader")
	b.click(`nav a[href$="/overview"]`)
	b.expectPart("#notices", "leader")
	b.fits("one-node-overview")

	third.Resume()
	leader.Start()
	b.expect("#items .figure", "0")
	b.open("cluster")
	b.expect(".verdict h2", "The cluster survives one more failure")
}

func TestNoClusterViewOnASingleNode(t *testing.T) {
	t.Parallel()
	p, _ := start(t, "")
	b := enter(t, p, "#default/cluster")
	b.expect("nav a", "Overview", "Collections", "Documents", "Buckets")
	b.expect("nav [aria-current]", "Overview")
}
