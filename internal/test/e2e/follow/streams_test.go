package follow

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/couchbase/gocbcore/v10"
	"github.com/couchbase/gocbcore/v10/memd"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

// mirror is a consumer's copy of shop.carts.
type mirror struct {
	t      *testing.T
	name   string
	mu     sync.Mutex
	docs   map[string]string
	seqnos [vbuckets]uint64
}

func newMirror(t *testing.T, name string) *mirror {
	return &mirror{t: t, name: name, docs: map[string]string{}}
}

// apply takes a change. An empty value is a deletion.
func (m *mirror) apply(vbucket uint16, seqno uint64, key, value string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	assert.Greater(m.t, seqno, m.seqnos[vbucket], "%s: a change is repeated", m.name)
	if m.seqnos[vbucket], m.docs[key] = seqno, value; value == "" {
		delete(m.docs, key)
	}
}

func (m *mirror) get(key string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.docs[key]
}

func (m *mirror) all() map[string]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.docs)
}

// echo is a worker that waits for a consumer to show each of its changes.
func echo(t *testing.T, name string, db *client.Client, get func(key string) string) worker {
	w := clientWorker(t, name, db, client.Durable())
	increment := w.call
	w.call = func(key string) (uint64, error) {
		n, err := increment(key)
		for ticks, deadline := time.Tick(pace), time.Now().Add(testbed.Timeout); err == nil && get(key) != strconv.FormatUint(n, 10); {
			if now := <-ticks; now.After(deadline) {
				err = fmt.Errorf("the consumer has %q, and never gets %d", get(key), n)
			}
		}
		return n, err
	}
	return w
}

// churn is a worker whose other keys change once or twice, so that no later write hides a gap.
func churn(t *testing.T, db *client.Client) worker {
	w := clientWorker(t, "churn", db)
	increment, carts, calls := w.call, db.Collection("shop.carts"), 0
	w.call = func(key string) (uint64, error) {
		calls++
		_, err := carts.Upsert(t.Context(), fmt.Sprint("once:", calls), []byte("1"))
		if err == nil && calls%3 == 0 {
			err = carts.Remove(t.Context(), fmt.Sprint("once:", calls/2))
		}
		if err != nil && !errors.Is(err, client.ErrNotFound) {
			return 0, err
		}
		return increment(key)
	}
	return w
}

// agent is a consumer as gocbcore's users write one: it opens each stream again where it ended.
type agent struct {
	*mirror
	gocbcore.StreamObserver // for the events that must not come
	// cursors are under the mirror's lock.
	cursors [vbuckets]cursor
	ended   [vbuckets]chan error
}

type cursor struct {
	uuid              gocbcore.VbUUID
	seqno, start, end gocbcore.SeqNo
}

func newAgent(t *testing.T, name string, seed gocbcore.SeedConfig) *agent {
	const often = 500 * time.Millisecond
	dcp := must(gocbcore.CreateDcpAgent(&gocbcore.DCPAgentConfig{
		BucketName: testbed.Bucket, SeedConfig: seed, EnableCCCPPoller: len(seed.MemdAddrs) > 0,
		SecurityConfig: gocbcore.SecurityConfig{Auth: gocbcore.PasswordAuthProvider{Username: testbed.User, Password: testbed.Password}},
		IoConfig:       gocbcore.IoConfig{UseCollections: true},
		// Its own waits are of 3 to 10 seconds.
		KVConfig:           gocbcore.KVConfig{ServerWaitBackoff: often},
		ConfigPollerConfig: gocbcore.ConfigPollerConfig{CccpPollPeriod: often, CccpMaxWait: often, HTTPRetryDelay: often, HTTPRedialPeriod: 2 * often},
	}, name, memd.DcpOpenFlagProducer))(t)
	a := &agent{mirror: newMirror(t, name)}
	var running sync.WaitGroup
	t.Cleanup(func() { _ = dcp.Close(); running.Wait() })
	for id := range uint16(vbuckets) {
		a.ended[id] = make(chan error, 1)
		running.Go(func() {
			for ticks := time.Tick(10 * pace); t.Context().Err() == nil; <-ticks {
				assert.NotErrorAs(t, a.stream(dcp, id), new(gocbcore.DCPRollbackError), name)
			}
		})
	}
	return a
}

func (a *agent) move(vbucket uint16, change func(*cursor)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change(&a.cursors[vbucket])
}

// stream returns when the stream ends, or cannot begin.
func (a *agent) stream(dcp *gocbcore.DCPAgent, id uint16) error {
	var at cursor
	a.move(id, func(c *cursor) { at = *c })
	if at.seqno < at.start || at.seqno == at.end { // it is in no snapshot
		at.start, at.end = at.seqno, at.seqno
	}
	opts := gocbcore.OpenStreamOptions{FilterOptions: &gocbcore.OpenStreamFilterOptions{CollectionIDs: []uint32{uint32(testbed.Carts)}}}
	_, err := dcp.OpenStream(id, 0, at.uuid, at.seqno, math.MaxUint64, at.start, at.end, a, opts, func(log []gocbcore.FailoverEntry, err error) {
		if err != nil {
			a.ended[id] <- err
		} else {
			a.move(id, func(c *cursor) { c.uuid = log[0].VbUUID })
		}
	})
	if err == nil {
		select {
		case err = <-a.ended[id]:
		case <-a.t.Context().Done():
		}
	}
	return err
}

func (a *agent) reach(vbucket uint16, seqno uint64) {
	a.move(vbucket, func(c *cursor) { c.seqno = gocbcore.SeqNo(seqno) })
}

func (a *agent) SnapshotMarker(m gocbcore.DcpSnapshotMarker) {
	a.move(m.VbID, func(c *cursor) { c.start, c.end = gocbcore.SeqNo(m.StartSeqNo), gocbcore.SeqNo(m.EndSeqNo) })
}

func (a *agent) Mutation(m gocbcore.DcpMutation) {
	a.apply(m.VbID, m.SeqNo, string(m.Key), string(m.Value))
	a.reach(m.VbID, m.SeqNo)
}

func (a *agent) Deletion(d gocbcore.DcpDeletion) {
	a.apply(d.VbID, d.SeqNo, string(d.Key), "")
	a.reach(d.VbID, d.SeqNo)
}

func (a *agent) CreateCollection(c gocbcore.DcpCollectionCreation) { a.reach(c.VbID, c.SeqNo) }
func (a *agent) SeqNoAdvanced(s gocbcore.DcpSeqNoAdvanced)         { a.reach(s.VbID, s.SeqNo) }
func (a *agent) End(e gocbcore.DcpStreamEnd, err error)            { a.ended[e.VbID] <- err }

// watch runs the command until the test ends.
func watch(t *testing.T, node *testbed.Member) *mirror {
	m, job, log := newMirror(t, "watch"), command(t, node, "watch", "-c", "shop.carts"), &testbed.Log{}
	job.Stderr, job.Cancel = log, func() error { return job.Process.Signal(os.Interrupt) }
	lines := bufio.NewScanner(must(job.StdoutPipe())(t))
	require.NoError(t, job.Start())
	var reading sync.WaitGroup
	t.Cleanup(func() { reading.Wait(); _ = job.Wait() }) // the context has ended it
	reading.Go(func() {
		for lines.Scan() {
			var e struct {
				Event, Key string
				VBucket    uint16
				Seqno      uint64
				Value      json.RawMessage
			}
			assert.NoError(t, json.Unmarshal(lines.Bytes(), &e))
			if assert.NotEqual(t, "rollback", e.Event); e.Key != "" {
				m.apply(e.VBucket, e.Seqno, e.Key, string(e.Value))
			}
		}
		assert.Error(t, t.Context().Err(), "watch has ended: %s", log)
	})
	return m
}

func replicaOf(address string) string {
	return fmt.Sprintf("bucket %q {\nvbuckets = %d\nmemory = \"64MiB\"\nreplica_of {\naddress = %q\nuser = %q\npassword = %q\n}\n}\n",
		testbed.Bucket, vbuckets, address, testbed.User, testbed.Password)
}

// fetcher reads shop.carts over HTTP.
func fetcher(t *testing.T, p *testbed.Process) func(key string) string {
	return func(key string) string {
		_, body := testbed.Request(t, p.HTTP, http.MethodGet, "/v1/buckets/default/collections/shop.carts/documents/"+key, "")
		return body
	}
}

func awaitCopy(t *testing.T, name string, want map[string]string, got func() map[string]string) {
	t.Helper()
	testbed.Eventually(t, name+" has a true copy", func() bool { return maps.Equal(want, got()) })
}

func TestConsumersMissNothingAndNeverRollBack(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	seed := s.leader()
	db, replica := connect(t, seed.KV), testbed.Serve(t, replicaOf(s.follower().KV))
	mirrors := []*mirror{
		newAgent(t, "the agent that polls", gocbcore.SeedConfig{MemdAddrs: []string{seed.KV}}).mirror,
		newAgent(t, "the agent with an HTTP stream", gocbcore.SeedConfig{HTTPAddrs: []string{seed.HTTP}}).mirror,
		watch(t, seed),
	}
	workers := []worker{churn(t, db), echo(t, "the replica", db, fetcher(t, replica))}
	for _, m := range mirrors {
		workers = append(workers, echo(t, m.name, db, m.get))
	}
	s.endure(t, workers, kill, handover, partition, pause)

	want := contents(t, db, "shop.carts")
	for _, m := range mirrors {
		awaitCopy(t, m.name, want, m.all)
	}
	copied := connect(t, replica.KV)
	awaitCopy(t, "the replica", want, func() map[string]string { return contents(t, copied, "shop.carts") })
	_, metrics := testbed.Request(t, replica.HTTP, http.MethodGet, "/metrics", "")
	require.Regexp(t, `rollbacks_total\{bucket="default"\} 0\n`, metrics)
}

func TestAClusterFollowsASourceUntilItIsPromoted(t *testing.T) {
	t.Parallel()
	source := testbed.Serve(t, testbed.DefaultBucket)
	s := site{testbed.ServeCluster(t, 3, replicaOf(source.KV))}
	db, copied := connect(t, source.KV), connect(t, s.follower().KV)
	get := func(key string) (value string) {
		_ = copied.ReplicaView(t.Context(), func(view *client.Snapshot) error { // or it is asked again
			for doc, err := range view.Scan(t.Context(), "shop.carts", key, key+"\x00") {
				if err != nil {
					return err
				}
				value = string(doc.Value)
			}
			return nil
		})
		return value
	}
	s.endure(t, []worker{churn(t, db), echo(t, "the cluster", db, get)}, kill, handover, partition)
	want := contents(t, db, "shop.carts")
	awaitCopy(t, "the cluster", want, func() map[string]string { return contents(t, copied, "shop.carts") })
	_, err := try(command(t, s.follower(), "set", "k", "v", "--json"), "")
	require.ErrorContains(t, err, `"code":"replica"`)

	run(t, s.follower(), "", "promote", "--bucket", testbed.Bucket)
	must(db.Collection("shop.carts").Upsert(t.Context(), "late", []byte("1"), client.Durable()))(t)
	s.leader().Kill()
	must(copied.Collection("shop.orders").Upsert(t.Context(), "own", []byte("1"), client.Durable()))(t)
	require.Equal(t, want, contents(t, copied, "shop.carts"))
}
