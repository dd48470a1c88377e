package watch

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// recorder is a sink that fails once it has limit events, if that is not zero.
type recorder struct {
	events   []string
	position *Position
	limit    int
}

func (r *recorder) Event(e *Event) error {
	if len(r.events) == r.limit && r.limit != 0 {
		return io.ErrClosedPipe
	}
	r.events = append(r.events, fmt.Sprintf("%s %s%s %s", e.Kind, e.Scope, e.Collection, e.Key.Text))
	return nil
}

func (r *recorder) Reached(p *Position) error {
	r.position = new(*p)
	r.position.VBuckets = slices.Clone(p.VBuckets)
	return nil
}

func (r *recorder) Pause() error { return nil }

func start(t *testing.T, vbuckets int) *testbed.Node {
	return testbed.Start(t, func(c *config.Config) { c.Buckets[0].VBuckets = vbuckets })
}

func options(n *testbed.Node, collection string, from *Position) Options {
	login := wire.Options{Address: n.KV, User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket}
	return Options{Login: login, Collection: collection, From: from, Once: true}
}

func catchUp(t *testing.T, n *testbed.Node, collection string, from *Position) *recorder {
	t.Helper()
	r := &recorder{}
	require.NoError(t, Run(t.Context(), options(n, collection, from), r))
	return r
}

func call(t *testing.T, n *testbed.Node, method, path, body string) {
	t.Helper()
	code, reply := n.Request(method, path, body)
	require.Equal(t, http.StatusOK, code, reply)
}

func TestMoreVBucketsThanRequestsInFlight(t *testing.T) {
	const vbuckets, documents = 4 * openRequests, 500
	n := start(t, vbuckets)
	conn := n.Connect()
	want := slices.Repeat([]string{"create_collection shop.carts "}, vbuckets)
	for i := range documents {
		conn.OK(conn.Set(testbed.Carts, strconv.Itoa(i), "1"))
		want = append(want, "mutation shop.carts "+strconv.Itoa(i))
	}
	first := catchUp(t, n, "shop.carts", nil)
	require.ElementsMatch(t, want, first.events)
	require.Empty(t, catchUp(t, n, "shop.carts", first.position).events)
}

func TestAWholeBucketHasScopeEventsAndExpirations(t *testing.T) {
	const scopes = "/pools/default/buckets/default/scopes"
	n := start(t, 1)
	conn := n.Connect()
	conn.OK(testbed.Expiring(conn.Set(testbed.Carts, "brief", "1"), 10))
	before := catchUp(t, n, "", nil)

	n.Advance(time.Minute)
	call(t, n, http.MethodPost, "/v1/buckets/default/compact", "")
	call(t, n, http.MethodPost, scopes, "name=s")
	call(t, n, http.MethodPost, scopes+"/s/collections", "name=c")
	call(t, n, http.MethodPatch, scopes+"/shop/collections/orders", "maxTTL=60")
	after := catchUp(t, n, "", before.position)
	require.Equal(t, []string{"expiration shop.carts brief", "create_scope s ", "create_collection s.c ", "modify_collection shop.orders "}, after.events)

	call(t, n, http.MethodDelete, scopes+"/s", "")
	require.Equal(t, []string{"drop_collection  ", "drop_scope  "}, catchUp(t, n, "", after.position).events)
}

func TestAPurgedDeletionRollsBackToTheStart(t *testing.T) {
	n := start(t, 1)
	conn := n.Connect()
	conn.OK(conn.Set(testbed.Carts, "gone", "1"))
	conn.OK(conn.Set(testbed.Carts, "kept", "1"))
	before := catchUp(t, n, "shop.carts", nil)
	conn.OK(conn.Delete(testbed.Carts, "gone"))
	conn.OK(testbed.Durable(conn.Set(testbed.Orders, "later", "1")))
	n.Advance(100 * time.Hour)
	call(t, n, http.MethodPost, "/v1/buckets/default/compact", "")
	n.Restart()

	after := catchUp(t, n, "shop.carts", before.position)
	require.Equal(t, []string{"rollback  ", "create_collection shop.carts ", "mutation shop.carts kept"}, after.events)
	require.Empty(t, catchUp(t, n, "shop.carts", after.position).events)
}

func TestThePositionNeverPassesAnEventThatTheSinkRefused(t *testing.T) {
	n := start(t, 1)
	conn := n.Connect()
	conn.OK(conn.Set(testbed.Carts, "a", "1"))
	broken := &recorder{limit: 1}
	require.ErrorIs(t, Run(t.Context(), options(n, "shop.carts", nil), broken), io.ErrClosedPipe)
	require.Contains(t, catchUp(t, n, "shop.carts", broken.position).events, "mutation shop.carts a")
}

func TestAPositionOutlivesABranchThatWroteNothing(t *testing.T) {
	n := start(t, 1)
	conn := n.Connect()
	conn.OK(testbed.Durable(conn.Set(testbed.Carts, "k", "1")))
	copied := n.PowerLoss(0, 0)
	n.Restart()
	before := catchUp(t, n, "", nil)
	n.StartOn(copied)
	require.Empty(t, catchUp(t, n, "", before.position).events)
}

// killer is a recorder that calls a function after some events.
type killer struct {
	recorder
	after map[int]func()
}

func (k *killer) Event(e *Event) error {
	if kill := k.after[len(k.events)]; kill != nil {
		kill()
	}
	return k.recorder.Event(e)
}

func TestAWatchGoesOnAtEachNewLeader(t *testing.T) {
	const vbuckets, documents = 4 * openRequests, 1000
	n := start(t, vbuckets)
	conn := n.Connect()
	want := slices.Repeat([]string{"create_collection shop.carts "}, vbuckets)
	for i := range documents {
		conn.OK(conn.Set(testbed.Carts, strconv.Itoa(i), "1"))
		want = append(want, "mutation shop.carts "+strconv.Itoa(i))
	}
	f := testbed.NewFacade(t, n, nil)
	sink := &killer{after: map[int]func(){
		3:   func() { f.Lead(1) },
		500: func() { f.Kill(1); f.Lead(2) },
	}}
	opts := options(n, "shop.carts", nil)
	opts.Login.Address = f.Nodes[1]
	require.NoError(t, Run(t.Context(), opts, sink))
	require.ElementsMatch(t, want, sink.events)
	require.Empty(t, catchUp(t, n, "shop.carts", sink.position).events)
}
