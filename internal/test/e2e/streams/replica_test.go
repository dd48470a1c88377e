package streams

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func replicaOf(source *site) func(*config.Config) {
	return func(c *config.Config) {
		theirs := source.Options.Config
		c.Buckets[0].VBuckets = theirs.Buckets[0].VBuckets
		c.Buckets[0].ReplicaOf = &config.Source{Address: theirs.Listen.KV, Bucket: testbed.Bucket, User: testbed.User, Password: testbed.Password}
	}
}

func follow(t testing.TB, source *site, changes ...func(*config.Config)) *site {
	t.Helper()
	return start(t, append([]func(*config.Config){replicaOf(source)}, changes...)...)
}

// startWith starts a stopped daemon with a changed configuration.
func (s *site) startWith(changes ...func(*config.Config)) {
	s.t.Helper()
	for _, change := range changes {
		change(s.Options.Config)
	}
	s.Start()
	s.reconnect()
}

// positions returns where each vbucket stands, and the bucket's collections with their counts.
func (s *site) positions() string {
	s.t.Helper()
	seqnos := s.kv.OK(&protocol.Packet{Opcode: protocol.OpAllSeqnos}).Value
	counts := s.kv.Stats("collections")
	delete(counts, "manifest_uid") // which is behind after an update that left no event
	return fmt.Sprintf("%x %v %v", seqnos, s.kv.Stats("failovers"), counts)
}

// dump returns every live document and creation, with all that a stream says of it.
func (s *site) dump() (lines []string) {
	s.t.Helper()
	f := s.producer(protocol.OpenXattrs, "flatbuffers_system_events")
	defer func() { _ = f.Close() }()
	for id := range s.Options.Config.Buckets[0].VBuckets {
		f.stream(from{vbucket: uint16(id), flags: protocol.StreamToLatest})
		for p := f.next(); p.Opcode != protocol.OpDCPStreamEnd; p = f.next() {
			if p.Opcode == protocol.OpDCPMutation || (p.Opcode == protocol.OpDCPSystemEvent && len(p.Key) > 0) {
				lines = append(lines, fmt.Sprintf("%d %q %x cas=%d type=%d %.200q", id, p.Key, p.Extras, p.CAS, p.Datatype, p.Value))
			}
		}
	}
	return lines
}

func (s *site) awaitCopyOf(source *site) {
	s.t.Helper()
	var want, got string
	defer func() {
		if want != got {
			s.t.Logf("the source is at\n%s\nand the replica at\n%s\nwith %+v", want, got, s.Default().Streams.Replica())
		}
	}()
	testbed.Eventually(s.t, "the replica has caught up", func() bool {
		want, got = source.positions(), s.positions()
		return want == got
	})
	require.Equal(s.t, source.dump(), s.dump())
}

func (s *site) awaitLink(what string, holds func(link map[string]string) bool) {
	s.t.Helper()
	testbed.Eventually(s.t, what, func() bool { return holds(s.kv.Stats("replica")) })
}

func (s *site) awaitError(text string) {
	s.t.Helper()
	s.awaitLink("the replica reports "+text, func(link map[string]string) bool { return strings.Contains(link["replica_error"], text) })
}

func (s *site) rollbacks() int64 { return s.Default().Metrics.Rollbacks.Load() }

func TestAReplicaServesReadsAndRefusesWrites(t *testing.T) {
	t.Parallel()
	source := start(t, vbuckets(4))
	source.manifest(1, shop(carts, collection("orders", 9, `"maxTTL":600`)))
	source.set(8, "early", `{"n":1}`)
	source.kv.OK(setXattr(source.kv, 8, "early", "tag", "1"))
	source.set(8, "gone", "v")
	replica := follow(t, source)
	source.set(9, "late", "v")
	source.remove(8, "gone")
	replica.awaitCopyOf(source)

	want, got := source.kv.OK(source.kv.Get(8, "early")), replica.kv.OK(replica.getReplica(8, "early"))
	got.Opcode = want.Opcode
	require.Equal(t, want, got)
	replica.kv.Expect(protocol.StatusNotFound, replica.getReplica(8, "gone"))
	require.Equal(t, append(be64(1), be32(9)...), replica.kv.OK(testbed.Text(protocol.OpGetCollectionID, "shop.orders")).Extras)
	for _, p := range []*protocol.Packet{
		replica.kv.Set(8, "k", "v"), replica.kv.Delete(8, "early"), replica.kv.Get(8, "early"), setXattr(replica.kv, 8, "early", "tag", "2"),
		{Opcode: protocol.OpFlush}, {Opcode: protocol.OpDeleteVBucket}, {Opcode: protocol.OpSetVBucket, Extras: be32(1)},
		testbed.Text(protocol.OpSetManifest, `{"uid":"9","scopes":[`+noDefault+`]}`),
		testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"k"}]}`),
	} {
		replica.admin(testbed.Features...).Expect(protocol.StatusNotMyVBucket, p)
	}

	// It hides what is due, and leaves the expiry itself to the source.
	before := replica.positions()
	replica.Advance(20 * time.Minute)
	replica.kv.Expect(protocol.StatusNotFound, replica.getReplica(9, "late"))
	replica.post("compact")
	require.Equal(t, before, replica.positions())
	source.Advance(20 * time.Minute)
	source.post("compact")
	source.manifest(2, shop(collection("carts", 8, `"flush_uid":"2"`, `"maxTTL":60`), orders))
	replica.awaitCopyOf(source)
	require.Equal(t, "0", replica.kv.Stats("")["curr_items"])
}

func TestAReplicaResumesAfterEitherSideRestarts(t *testing.T) {
	t.Parallel()
	source := start(t, vbuckets(2))
	l := lineTo(t, source)
	replica := follow(t, source, l.connect)
	for round, disturb := range []func(){source.restart, func() { l.crash(source) }, replica.restart, replica.crash} {
		source.fill(100, "before "+strconv.Itoa(round))
		replica.awaitCopyOf(source)
		fill(source.kv, 50, "unsynced, perhaps")
		disturb()
		source.set(0, "after", strconv.Itoa(round))
		replica.awaitCopyOf(source)
		require.Zero(t, replica.rollbacks())
	}
}

// gaugedDisk has all the room that anyone could want, or none.
type gaugedDisk struct {
	vfs.FS
	full atomic.Bool
}

func (d *gaugedDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	if d.full.Load() {
		return vfs.DiskUsage{TotalBytes: 1 << 40, UsedBytes: 1 << 40}, nil
	}
	return vfs.DiskUsage{TotalBytes: 1 << 40, AvailBytes: 1 << 40}, nil
}

func TestAReplicaReportsItsLag(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.fill(3, "v")
	replica, disk := follow(t, source), &gaugedDisk{}
	replica.Wrap = func(fs vfs.FS) vfs.FS { disk.FS = fs; return disk }
	replica.restart()
	replica.awaitLink("there is no lag", func(link map[string]string) bool {
		return link["replica_connected"] == "true" && link["replica_lag"] == "0"
	})
	require.EqualValues(t, 3, replica.detail("high_seqno"))

	disk.full.Store(true) // so that it falls behind
	replica.post("compact")
	source.fill(5, "v")
	replica.awaitLink("it is 5 behind", func(link map[string]string) bool {
		return link["replica_connected"] == "true" && link["replica_lag"] == "5" && strings.Contains(link["replica_error"], "min_free_disk")
	})
	_, metrics := replica.Request(http.MethodGet, "/metrics", "")
	require.Contains(t, metrics, `settee_replica_lag_seqnos{bucket="default"} 5`)
	disk.full.Store(false)
	replica.post("compact")
	replica.awaitLink("it has caught up", func(link map[string]string) bool { return link["replica_lag"] == "0" && link["replica_error"] == "" })

	source.setState(document.Dead)
	replica.awaitError("vbucket 0 has no stream: the state of vbucket 0 is dead")
	source.Stop()
	replica.awaitLink("it has lost the source", func(link map[string]string) bool { return link["replica_connected"] == "false" })
	require.Equal(t, "v", string(replica.kv.OK(replica.getReplica(0, "k4")).Value))
}

func TestAReplicaSaysWhyItCannotFollow(t *testing.T) {
	t.Parallel()
	source := start(t)
	for text, change := range map[string]func(*config.Config){
		`cannot log in as "admin"`:             func(c *config.Config) { c.Buckets[0].ReplicaOf.Password = "wrong" },
		`there is no bucket "other"`:           func(c *config.Config) { c.Buckets[0].ReplicaOf.Bucket = "other" },
		"create the replica with vbuckets = 1": vbuckets(2),
	} {
		replica := follow(t, source, change)
		replica.awaitError(text)
		replica.Stop()
		require.Contains(t, replica.Log.String(), "cannot follow the source")
	}
}

func TestAReplicaRollsBackWhenTold(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "kept", "v")
	backup := source.PowerLoss(0, 0)
	source.manifest(5, shop(carts))
	source.set(8, "undone", "v")
	replica := follow(t, source)
	replica.awaitCopyOf(source)

	source.StartOn(backup)
	source.reconnect()
	source.manifest(1, scope("other", 0x21, collection("others", 8)))
	replica.awaitCopyOf(source)
	require.EqualValues(t, 1, replica.rollbacks())
	replica.kv.Expect(protocol.StatusNotFound, replica.getReplica(8, "undone"))

	// So does one that was away while a deletion was made and purged.
	replica.Stop()
	source.remove(0, "kept")
	testbed.Eventually(t, "the tombstone is purged", func() bool { source.purge(); return source.detail("purge_seqno") > 0 })
	replica.startWith()
	replica.awaitCopyOf(source)
	require.EqualValues(t, 1, replica.rollbacks())

	// It has never seen that deletion, and must not let a filtered consumer miss it.
	require.Equal(t, 0, verdict(replica.producer(0), from{uuid: replica.uuid(), start: 1, filter: `{"collections":["0"]}`}))
	require.Equal(t, 0, verdict(replica.legacyProducer(), from{uuid: replica.uuid(), start: 1}))
}

func TestTwoReplicasOfEachOtherKeepTheirData(t *testing.T) {
	t.Parallel()
	a := start(t)
	a.set(0, "first", "v")
	b := follow(t, a)
	b.awaitCopyOf(a)
	b.Stop()
	a.set(0, "second", "v")
	a.Stop()

	// The old active is pointed at a replica that nobody has promoted, and that cannot catch up.
	b.startWith(func(c *config.Config) { c.Buckets[0].ReplicaOf.Bucket = "other" })
	a.startWith(replicaOf(b))
	a.awaitError("promote one of the two")
	b.Stop()
	b.startWith(replicaOf(a))
	b.awaitCopyOf(a)
	require.Zero(t, a.rollbacks()+b.rollbacks())
	require.Equal(t, "v", string(b.kv.OK(b.getReplica(0, "second")).Value))
}

func TestAChainOfReplicas(t *testing.T) {
	t.Parallel()
	source := start(t, vbuckets(2))
	source.fill(100, "v")
	last := follow(t, follow(t, source))
	source.manifest(1, shop(carts))
	source.crash()
	source.set(8, "k", "v")
	last.awaitCopyOf(source)
}

func TestANewReplicaHearsOfTheDefaultCollectionsDrop(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.manifest(1, noDefault, shop(carts))
	source.purge()
	replica := follow(t, source)
	replica.awaitLink("there is no lag", func(link map[string]string) bool {
		return link["replica_connected"] == "true" && link["replica_lag"] == "0"
	})
	replica.kv.Expect(protocol.StatusUnknownCollection, replica.getReplica(0, "k"))
}
