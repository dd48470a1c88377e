package cluster

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// fails runs a client command at a node, and returns why it has failed.
func fails(t *testing.T, m *testbed.Member, args ...string) string {
	t.Helper()
	out, status := settee(t, append(args, "--addr", m.HTTP)...)
	require.Equal(t, 1, status, out)
	return out
}

func TestWritesAreRefusedWhenNoMajorityHasRoom(t *testing.T) {
	t.Parallel()
	c := testbed.NewCluster(t, 3, testbed.DefaultBucket)
	a, b, full := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	full.HCL += `limits { min_free_disk = "1000000GiB" }`
	for _, m := range c.Nodes {
		m.Start()
	}
	c.Settle()
	testbed.Eventually(t, "the disk is seen to be full", func() bool { return a.Status().Nodes[2].DiskFull })
	require.Contains(t, fails(t, a, "cluster", "move", bucket, full.Name), "min_free_disk")
	ask(t, a, "cluster", "move", bucket, a.Name)
	kv := connect(t, a)
	set := testbed.Durable(kv.Set(testbed.Carts, "k", "1"))
	kv.OK(set)
	kv.OK(set) // the first may come before the check

	b.Kill()
	testbed.Eventually(t, "the full disk is not written to its end", func() bool { return kv.Do(set).Status == protocol.StatusDiskFull })
	kv.OK(testbed.Durable(kv.Delete(testbed.Carts, "k")))

	// Only the full node can win this election, and it hands over once that is of use.
	a.Kill()
	b.Start()
	require.Equal(t, full, c.Leader(bucket))
	a.Start()
	testbed.Eventually(t, "a node with room leads", func() bool { return c.Leader(bucket) != full })
	testbed.Eventually(t, "writes resume", func() bool {
		_, status := settee(t, "set", "k", "2", "--addr", full.HTTP)
		return status == 0
	})
}

func TestScopeBlocksBeyondALimitStopNoNode(t *testing.T) {
	t.Parallel()
	c := testbed.NewCluster(t, 1, strings.Replace(testbed.DefaultBucket, "anonymous", "max_collections = 2\nanonymous", 1))
	a := c.Nodes[0]
	a.Start()
	c.Settle()
	fill(t, dial(t, bucket, a), carts, 1, []byte("1"))
	a.Stop()
	a.HCL = strings.Replace(a.HCL, `"orders"`, `"invoices"`, 1)
	a.Start()
	testbed.Eventually(t, "the leader says why", func() bool { return strings.Contains(a.Log.String(), "max_collections is 2") })
	require.Len(t, contents(t, dial(t, bucket, a), carts), 1)
	a.Stop()
}

func TestSlowClientsOutlastAHandover(t *testing.T) {
	t.Parallel()
	const documents = "/v1/buckets/default/collections/shop.carts/documents/"
	c := three(t)
	leader, large := c.Leader(bucket), strings.Repeat("x", 16<<20) // more than the sockets hold
	follower := c.Others(leader)[0]
	status, body := testbed.Request(t, follower.HTTP, http.MethodPut, documents+"large", large)
	require.Equal(t, http.StatusCreated, status, body)

	var finishes []func()
	for _, m := range []*testbed.Member{leader, follower} {
		begin := func(method, key, headers string) (net.Conn, func(want int) io.Reader) {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", m.HTTP)
			require.NoError(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			_, err = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Basic YWRtaW46c2V0dGVl\r\n%s\r\n", method, documents+key, m.HTTP, headers)
			require.NoError(t, err)
			in := bufio.NewReader(conn)
			return conn, func(want int) io.Reader {
				response, err := http.ReadResponse(in, nil) //nolint:bodyclose // the connection is closed
				require.NoError(t, err)
				require.Equal(t, want, response.StatusCode, "%s at %s", method, m.Name)
				return response.Body
			}
		}
		_, expectGet := begin(http.MethodGet, "large", "")
		download := expectGet(http.StatusOK)
		upload, expectPut := begin(http.MethodPut, m.Name, "Content-Length: 1\r\nExpect: 100-continue\r\n")
		expectPut(http.StatusContinue)
		finishes = append(finishes, func() {
			n, err := io.Copy(io.Discard, download)
			require.NoError(t, err, m.Name)
			require.EqualValues(t, len(large), n)
			_, err = upload.Write([]byte("1"))
			require.NoError(t, err)
			expectPut(http.StatusCreated)
		})
	}
	ask(t, follower, "cluster", "move", bucket, follower.Name)
	for _, finish := range finishes {
		finish()
	}
}

func TestTheStatusShowsACopyThatIsGone(t *testing.T) {
	t.Parallel()
	c := three(t)
	a, b := c.Nodes[0], c.Nodes[1]
	ask(t, a, "bucket", "create", "sole", "--memory", "16MiB", "--copies", "1")
	ask(t, a, "cluster", "move", "sole", a.Name)
	c.Settle()
	a.Wipe()
	a.Start()
	testbed.Eventually(t, "the node is back, without it", func() bool {
		replicas := b.Group("sole").Replicas
		return len(replicas) == 1 && replicas[0].State == cluster.Empty
	})
	require.Regexp(t, `sole +none +0 of 1 +no +a \(empty\)`, ask(t, b, "cluster", "status"))
}

func TestBucketsOfLikeNamesAreKeptApart(t *testing.T) {
	t.Parallel()
	c := testbed.ServeCluster(t, 1, testbed.DefaultBucket)
	a := c.Nodes[0]
	for _, name := range []string{"logs", "logs-"} {
		ask(t, a, "bucket", "create", name, "--memory", "16MiB")
		ask(t, a, "set", "-b", name, "k", "1")
	}
	ask(t, a, "bucket", "drop", "logs-")
	a.Stop()
	require.DirExists(t, filepath.Join(a.Dir, "data", "buckets", "logs"))
	require.NoDirExists(t, filepath.Join(a.Dir, "data", "buckets", "logs-"))

	a.HCL += `bucket "LOGS" { memory = "16MiB" }`
	a.Start()
	require.Equal(t, map[string]string{"k": "1"}, contents(t, dial(t, "logs", a), ""))
	testbed.Eventually(t, "the block is refused, and leaves no trace", func() bool {
		_, health := testbed.Request(t, a.HTTP, http.MethodGet, "/healthz", "")
		return strings.Contains(a.Log.String(), "not in force") && strings.Contains(health, `"ok"`)
	})
}

func TestThoseWhoWaitForATransactionGoOnAtTheNextLeader(t *testing.T) {
	t.Parallel()
	c := three(t)
	leader := c.Leader(bucket)
	follower, db, idle := c.Others(leader)[0], dial(t, bucket, c.Nodes...), connect(t, leader)
	idle.OK(beginOn(testbed.Orders))
	idle.OK(idle.Set(testbed.Orders, "n", "100"))

	var waiting sync.WaitGroup
	defer waiting.Wait()
	waiting.Go(func() {
		n, _, err := db.Collection(orders).Increment(t.Context(), "n", 1)
		assert.NoError(t, err)
		assert.EqualValues(t, 1, n)
	})
	waiting.Go(func() {
		assert.NoError(t, db.Transact(t.Context(), []client.Lock{client.KeyLock(orders, "x")}, func(tx *client.Tx) error {
			_, err := tx.Collection(orders).Upsert(t.Context(), "x", []byte("1"))
			return err
		}))
	})
	for _, m := range []*testbed.Member{leader, follower} {
		waiting.Go(func() {
			status, body := testbed.Request(t, m.HTTP, http.MethodPost, "/v1/buckets/default/txn", `{"ops":[{"op":"insert","collection":"shop.orders","key":"`+m.Name+`","value":1}]}`)
			assert.Equal(t, http.StatusOK, status, body)
		})
	}
	testbed.Eventually(t, "three transactions wait", func() bool { return strings.Count(get(t, leader, "/v1/buckets/default/txns"), `"id"`) == 4 })
	ask(t, follower, "cluster", "move", bucket, follower.Name)
}

func TestANewMemorySettingIsTakenInTurn(t *testing.T) {
	t.Parallel()
	c := three(t)
	a := c.Nodes[0]
	ask(t, a, "bucket", "create", "made", "--memory", "16MiB")
	c.Settle()
	leader, db, l := c.Leader("made"), dial(t, "made", c.Nodes...), startLoad(t)
	var count uint64
	l.run("counter", func() (bool, error) {
		n, _, err := db.Collection("").Increment(t.Context(), "n", 1)
		if count++; err == nil && n != count {
			err = fmt.Errorf("increment %d has given %d", count, n)
		}
		return true, err
	})
	l.progress()
	status, body := testbed.Request(t, a.HTTP, http.MethodPost, "/pools/default/buckets/made", "ramQuotaMB=32")
	require.Equal(t, http.StatusOK, status, body)
	testbed.Eventually(t, "the leader, which goes last, has handed over", func() bool { return c.Leader("made") != leader })
	c.Settle()
	l.progress()
	l.stop()
}
