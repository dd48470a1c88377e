package streams

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocbcore/v10"
	"github.com/couchbase/gocbcore/v10/memd"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/test/testbed"
)

// await calls one of gocbcore's operations, and waits for its callback.
func await[T any](t *testing.T, call func(done func(T, error)) (gocbcore.PendingOp, error)) (value T, err error) {
	t.Helper()
	finished := make(chan struct{})
	_, refused := call(func(v T, e error) { value, err = v, e; close(finished) })
	require.NoError(t, refused)
	receive(t, finished)
	return value, err
}

func receive[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(testbed.Timeout):
		t.Fatal("gocbcore has not called back")
	}
	return value
}

// agent is gocbcore's DCP client, and the observer of all its streams.
type agent struct {
	*gocbcore.DCPAgent
	t     *testing.T
	heard chan string
}

func newAgent(t *testing.T, seed gocbcore.SeedConfig, flags memd.DcpOpenFlag, dcp gocbcore.DCPConfig) *agent {
	t.Helper()
	a, err := gocbcore.CreateDcpAgent(&gocbcore.DCPAgentConfig{
		BucketName: testbed.Bucket, SeedConfig: seed, EnableCCCPPoller: len(seed.MemdAddrs) > 0, DCPConfig: dcp,
		SecurityConfig: gocbcore.SecurityConfig{Auth: gocbcore.PasswordAuthProvider{Username: testbed.User, Password: testbed.Password}},
		IoConfig:       gocbcore.IoConfig{UseCollections: true},
		KVConfig:       gocbcore.KVConfig{ServerWaitBackoff: 10 * time.Millisecond},
	}, t.Name(), flags|memd.DcpOpenFlagProducer)
	require.NoError(t, err)
	t.Cleanup(func() { _ = a.Close() })
	_, err = await(t, func(done func(*gocbcore.WaitUntilReadyResult, error)) (gocbcore.PendingOp, error) {
		return a.WaitUntilReady(time.Now().Add(testbed.Timeout), gocbcore.WaitUntilReadyOptions{RetryStrategy: gocbcore.NewBestEffortRetryStrategy(nil)}, done)
	})
	require.NoError(t, err)
	return &agent{a, t, make(chan string, 1<<14)}
}

func (a *agent) open(r from, opts gocbcore.OpenStreamOptions) ([]gocbcore.FailoverEntry, error) {
	start := gocbcore.SeqNo(r.start)
	return await(a.t, func(done func([]gocbcore.FailoverEntry, error)) (gocbcore.PendingOp, error) {
		return a.OpenStream(r.vbucket, memd.DcpStreamAddFlag(r.flags), gocbcore.VbUUID(r.uuid), start, math.MaxUint64, start, start, a, opts, done)
	})
}

func (a *agent) expect(lines ...string) {
	a.t.Helper()
	for _, want := range lines {
		require.Equal(a.t, want, receive(a.t, a.heard))
	}
}

func (a *agent) hear(format string, args ...any) { a.heard <- fmt.Sprintf(format, args...) }

func (a *agent) SnapshotMarker(m gocbcore.DcpSnapshotMarker) {
	a.hear("snapshot %d-%d disk=%v", m.StartSeqNo, m.EndSeqNo, m.SnapshotType.HasOnDisk())
}

func (a *agent) Mutation(m gocbcore.DcpMutation) {
	a.hear("%d set %d/%s=%.9s sid=%d", m.SeqNo, m.CollectionID, m.Key, m.Value, m.StreamID)
}

func (a *agent) Deletion(d gocbcore.DcpDeletion) {
	a.hear("%d delete %d/%s timed=%v", d.SeqNo, d.CollectionID, d.Key, d.DeleteTime != 0)
}

func (a *agent) Expiration(e gocbcore.DcpExpiration) {
	a.hear("%d expire %d/%s", e.SeqNo, e.CollectionID, e.Key)
}

func (a *agent) CreateCollection(c gocbcore.DcpCollectionCreation) {
	a.hear("%d begin %s uid=%d scope=%x id=%d ttl=%d", c.SeqNo, c.Key, c.ManifestUID, c.ScopeID, c.CollectionID, c.Ttl)
}

func (a *agent) DeleteCollection(c gocbcore.DcpCollectionDeletion) {
	a.hear("%d drop uid=%d scope=%x id=%d", c.SeqNo, c.ManifestUID, c.ScopeID, c.CollectionID)
}

func (a *agent) CreateScope(s gocbcore.DcpScopeCreation) {
	a.hear("%d scope %s uid=%d scope=%x", s.SeqNo, s.Key, s.ManifestUID, s.ScopeID)
}

func (a *agent) DeleteScope(s gocbcore.DcpScopeDeletion) {
	a.hear("%d drop-scope uid=%d scope=%x", s.SeqNo, s.ManifestUID, s.ScopeID)
}

func (a *agent) SeqNoAdvanced(s gocbcore.DcpSeqNoAdvanced) { a.hear("%d advanced", s.SeqNo) }
func (a *agent) End(_ gocbcore.DcpStreamEnd, err error)    { a.hear("end: %v", err) }

func (a *agent) FlushCollection(f gocbcore.DcpCollectionFlush)         { a.hear("unexpected %+v", f) }
func (a *agent) ModifyCollection(m gocbcore.DcpCollectionModification) { a.hear("unexpected %+v", m) }
func (a *agent) OSOSnapshot(s gocbcore.DcpOSOSnapshot)                 { a.hear("unexpected %+v", s) }

func byKV(s *site) gocbcore.SeedConfig   { return gocbcore.SeedConfig{MemdAddrs: []string{s.KV}} }
func byHTTP(s *site) gocbcore.SeedConfig { return gocbcore.SeedConfig{HTTPAddrs: []string{s.HTTP}} }

func TestAgentFollowsABucket(t *testing.T) {
	t.Parallel()
	for name, seed := range map[string]func(*site) gocbcore.SeedConfig{"by the KV port": byKV, "by the streaming config": byHTTP} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.manifest(1, shop(collection("carts", 8, `"maxTTL":60`)))
			s.set(8, "a", "1")
			s.set(0, "b", "2")
			a := newAgent(t, seed(s), memd.DcpOpenFlagIncludeDeleteTimes|memd.DcpOpenFlagIncludeXattrs, gocbcore.DCPConfig{
				UseExpiryOpcode: true, UseOSOBackfill: true, AgentPriority: gocbcore.DcpAgentPriorityHigh, BackfillOrder: gocbcore.DCPBackfillOrderSequential,
			})
			log, err := a.open(from{}, gocbcore.OpenStreamOptions{})
			require.NoError(t, err)
			require.Equal(t, []gocbcore.FailoverEntry{{VbUUID: gocbcore.VbUUID(s.uuid())}}, log)
			a.expect("snapshot 0-4 disk=true", "1 scope shop uid=0 scope=20", "2 begin carts uid=1 scope=20 id=8 ttl=60", "3 set 8/a=1 sid=0", "4 set 0/b=2 sid=0")

			s.remove(0, "b")
			s.Advance(2 * time.Minute)
			s.post("compact")
			s.manifest(2)
			a.expect("snapshot 5-5 disk=false", "5 delete 0/b timed=true", "snapshot 6-6 disk=false", "6 expire 8/a",
				"snapshot 7-8 disk=false", "7 drop uid=1 scope=20 id=8", "8 drop-scope uid=2 scope=20")

			seqnos, err := await(t, func(done func([]gocbcore.VbSeqNoEntry, error)) (gocbcore.PendingOp, error) {
				return a.GetVbucketSeqnos(1, memd.VbucketStateActive, gocbcore.GetVbucketSeqnoOptions{FilterOptions: &gocbcore.GetVbucketSeqnoFilterOptions{}}, done)
			})
			require.NoError(t, err)
			require.Equal(t, []gocbcore.VbSeqNoEntry{{SeqNo: 5}}, seqnos)

			// It resumes on the old branch after a crash, and is sent back from beyond it.
			s.crash()
			require.Contains(t, receive(t, a.heard), "end: ")
			s.set(0, "c", "3")
			testbed.Eventually(t, "the agent is back", func() bool {
				log, err = await(t, func(done func([]gocbcore.FailoverEntry, error)) (gocbcore.PendingOp, error) {
					return a.GetFailoverLog(0, done)
				})
				return err == nil
			})
			require.Len(t, log, 2)
			_, err = a.open(from{uuid: uint64(log[1].VbUUID), start: 9}, gocbcore.OpenStreamOptions{})
			var rollback gocbcore.DCPRollbackError
			require.ErrorAs(t, err, &rollback)
			require.EqualValues(t, 8, rollback.SeqNo)
			_, err = a.open(from{uuid: uint64(log[1].VbUUID), start: 8}, gocbcore.OpenStreamOptions{})
			require.NoError(t, err)
			a.expect("snapshot 8-9 disk=true", "9 set 0/c=3 sid=0")
		})
	}
}

func TestAgentWithFiltersAndStreamIDs(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts), scope("other", 0x21, orders))
	s.set(8, "c", "v")
	s.set(9, "o", "v")
	a := newAgent(t, byKV(s), memd.DcpOpenFlagNoValue, gocbcore.DCPConfig{UseStreamID: true})
	open := func(id uint16, filter gocbcore.OpenStreamFilterOptions) error {
		_, err := a.open(from{}, gocbcore.OpenStreamOptions{FilterOptions: &filter, StreamOptions: &gocbcore.OpenStreamStreamOptions{StreamID: id}})
		return err
	}
	require.NoError(t, open(1, gocbcore.OpenStreamFilterOptions{CollectionIDs: []uint32{8}}))
	a.expect("snapshot 0-6 disk=true", "3 begin carts uid=0 scope=20 id=8 ttl=0", "5 set 8/c= sid=1", "6 advanced")
	require.NoError(t, open(2, gocbcore.OpenStreamFilterOptions{ScopeID: 0x21}))
	a.expect("snapshot 0-6 disk=true", "2 scope other uid=0 scope=21", "4 begin orders uid=1 scope=21 id=9 ttl=0", "6 set 9/o= sid=2")
	require.ErrorIs(t, open(3, gocbcore.OpenStreamFilterOptions{ScopeID: 0x22}), gocbcore.ErrScopeNotFound)

	s.manifest(2, shop(), scope("other", 0x21, orders))
	a.expect("snapshot 7-7 disk=false", "7 drop uid=2 scope=20 id=8", "end: "+gocbcore.ErrDCPStreamFilterEmpty.Error())
	_, err := await(t, func(done func(bool, error)) (gocbcore.PendingOp, error) {
		return a.CloseStream(0, gocbcore.CloseStreamOptions{StreamOptions: &gocbcore.CloseStreamStreamOptions{StreamID: 2}}, func(err error) { done(true, err) })
	})
	require.NoError(t, err)
	a.expect("end: " + gocbcore.ErrDCPStreamClosed.Error())
}

func TestAgentReadsManyVBucketsThroughASmallWindow(t *testing.T) {
	t.Parallel()
	const count, keys = 64, 5000
	s := start(t, vbuckets(count))
	s.fill(keys, strings.Repeat("old", 100))
	a := newAgent(t, byHTTP(s), 0, gocbcore.DCPConfig{BufferSize: 16 << 10})
	for id := range uint16(count) {
		_, err := a.open(from{vbucket: id}, gocbcore.OpenStreamOptions{})
		require.NoError(t, err)
	}
	fill(s.kv, keys, "new")
	last := map[document.VBucketID]int{}
	for renewed := 0; renewed < keys; {
		var seqno int
		var change string
		if _, err := fmt.Sscanf(receive(t, a.heard), "%d set 0/%s", &seqno, &change); err != nil {
			continue // a marker
		}
		key, value, _ := strings.Cut(change, "=")
		id := document.VBucketOf([]byte(key), count)
		require.Greater(t, seqno, last[id])
		if last[id] = seqno; value == "new" {
			renewed++
		}
	}
}

// Consumers choose their features by this version.
func TestPoolsNamesAVersionThatConsumersParse(t *testing.T) {
	t.Parallel()
	status, body := start(t).Request(http.MethodGet, "/pools", "")
	require.Equal(t, http.StatusOK, status)
	require.Contains(t, body, `"implementationVersion":"7.6.0-0000-enterprise"`)
}
