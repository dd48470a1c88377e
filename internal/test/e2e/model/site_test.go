package model

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// The two prefixes of a bucket's routes.
const (
	ownRoutes = "/v1/buckets/" + testbed.Bucket
	sdkRoutes = "/pools/default/buckets/" + testbed.Bucket
)

// site is a daemon, in whichever role it has at the time.
type site struct {
	*testbed.Node
	t     *testing.T
	name  string
	power *testbed.Power
	kv    *testbed.Conn

	// source is nil for the active. line leads to it.
	source *site
	line   *line
	// marked is set from a promotion until the next start, which cannot be as a replica.
	marked bool
	following
}

func (s *site) String() string { return s.name }

func (w *world) newSite(name string) *site {
	s := &site{Node: testbed.New(w.t), t: w.t, name: name, line: newLine(w.t)}
	s.reached = make([]document.Seqno, len(w.model.histories))
	s.Options.Config.Limits.Connections = 100
	w.apply(&s.Options.Config.Buckets[0])
	if w.clustered {
		s.Options.Config.Cluster = &config.Cluster{Node: "a", Listen: testbed.FreeAddress(w.t), Secret: testbed.Secret}
	}
	s.Advance(time.Duration(w.now) * time.Hour)
	return s
}

// wire gives each site the source that its place in the list calls for.
func (w *world) wire() {
	for i, s := range w.sites {
		bucket := &s.Options.Config.Buckets[0]
		if s.source, bucket.ReplicaOf = nil, nil; i > 0 {
			if s.source = w.active(); w.chain {
				s.source = w.sites[i-1]
			}
			bucket.ReplicaOf = &config.Source{Address: s.line.address(), Bucket: testbed.Bucket}
		}
	}
	w.connectLines()
}

func (w *world) connectLines() {
	for _, s := range w.sites {
		if s.source != nil && s.source.running() {
			s.line.leadTo(s.source.KV, s.source.power)
		} else {
			s.line.leadTo("", nil)
		}
	}
}

func (s *site) running() bool { return s.Daemon != nil }

func (w *world) startSite(s *site) {
	power := testbed.NewPower(s.Disk, w.rng)
	s.Intercept(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData {
			time.Sleep(w.syncTime)
		}
		return power.Before(op)
	})
	s.Start()
	testbed.Eventually(w.t, "the bucket is served", func() bool {
		status, _ := s.Request(http.MethodGet, "/healthz", "")
		return status == http.StatusOK
	})
	s.power, s.kv, s.marked = power, s.connect(), false
	w.connectLines()
}

// stopSite shuts a daemon down cleanly. Its clients lose their connections.
func (w *world) stopSite(s *site) {
	if !s.running() {
		return
	}
	if s == w.active() {
		w.promiseAll()
		open := w.transactions
		w.transactions = nil
		defer func() {
			for _, tx := range open {
				hangUp(tx.conn)
			}
		}()
	}
	for _, c := range w.consumers {
		if c.site == s {
			c.disconnect()
		}
	}
	hangUp(s.kv)
	metrics := s.Default().Metrics
	w.checkLog(s)
	s.Stop()
	s.rollbacks += metrics.Rollbacks.Load()
	w.connectLines()
}

// killSite cuts a daemon's power, if that is still on, and leaves it with what
// its disk has kept.
func (w *world) killSite(s *site) {
	left := s.power.Fail()
	w.note("%v loses power, and keeps %d%% of what is unsynced", s, s.power.KeptPercent())
	w.stopSite(s)
	s.Disk = left
}

// copyDisk returns all that is on a stopped daemon's disk.
func (w *world) copyDisk(disk *vfs.MemFS) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: w.fork()})
}

// connect does without a login, which costs more than most steps.
func (s *site) connect(more ...protocol.Feature) *testbed.Conn {
	return s.Dial(wire.Options{Agent: "test", Features: slices.Concat(testbed.Features, more)})
}

func hangUp(c *testbed.Conn) { _ = c.Close() } // the daemon may have been first

// call makes an HTTP request that must succeed, and returns the answer.
func (s *site) call(method, path, body string) string {
	status, answer := s.Request(method, path, body)
	require.Equal(s.t, http.StatusOK, status, "%s %s on %v: %.300s", method, path, s, answer)
	return answer
}

// callInBackground calls each path in turn, and then closes the channel.
func (s *site) callInBackground(method string, paths ...string) <-chan struct{} {
	done := make(chan struct{})
	// The request ends with the test's context, and may then still report to the test.
	s.t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for _, path := range paths {
			s.call(method, path, "")
		}
	}()
	return done
}

func (s *site) manifest() *collections.Manifest {
	m, err := collections.Parse(s.kv.OK(bare(protocol.OpGetManifest)).Value)
	require.NoError(s.t, err)
	return m
}

func (s *site) failoverLog(vb int) document.FailoverLog {
	log, ok := document.ParseFailoverLog(s.kv.OK(&protocol.Packet{Opcode: protocol.OpFailoverLog, VBucket: uint16(vb)}).Value)
	require.True(s.t, ok)
	return log
}

func (s *site) stat(name string) int {
	n, err := strconv.Atoi(s.kv.Stats("")[name])
	require.NoError(s.t, err, name)
	return n
}

// standing is where a vbucket is.
type standing struct {
	high, persisted, purge document.Seqno
	uuid, manifest         string
}

func (s *site) standings() []standing {
	stats, all := s.kv.Stats("vbucket-details"), make([]standing, s.Options.Config.Buckets[0].VBuckets)
	for vb := range all {
		figure := func(name string) string { return stats[fmt.Sprintf("vb_%d:%s", vb, name)] }
		seqno := func(name string) document.Seqno {
			n, err := strconv.ParseUint(figure(name), 10, 64)
			require.NoError(s.t, err, name)
			return document.Seqno(n)
		}
		all[vb] = standing{seqno("high_seqno"), seqno("last_persisted_seqno"), seqno("purge_seqno"), figure("uuid"), figure("manifest_uid")}
	}
	return all
}
