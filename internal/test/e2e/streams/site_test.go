package streams

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const tombstoneAge = time.Hour

// site is a daemon, and an admin's connection to it.
type site struct {
	*testbed.Node
	t  testing.TB
	kv *testbed.Conn
}

// start starts a daemon whose bucket has one vbucket, and nothing in it. Its
// compactor works only when it is asked to.
func start(t testing.TB, changes ...func(*config.Config)) *site {
	t.Helper()
	bare := func(c *config.Config) {
		b := &c.Buckets[0]
		b.VBuckets, b.Scopes, b.Flush, b.TombstoneAge, b.SweepInterval = 1, nil, true, tombstoneAge, time.Hour
	}
	s := &site{Node: testbed.Start(t, append([]func(*config.Config){bare}, changes...)...), t: t}
	s.reconnect()
	return s
}

func vbuckets(n int) func(*config.Config) {
	return func(c *config.Config) { c.Buckets[0].VBuckets = n }
}

// admin logs in by PLAIN, which costs a fraction of SCRAM.
func (s *site) admin(features ...protocol.Feature) *testbed.Conn {
	s.t.Helper()
	c := s.Dial(wire.Options{Agent: "test", Features: features})
	c.OK(&protocol.Packet{Opcode: protocol.OpSASLAuth, Key: []byte("PLAIN"), Value: []byte("\x00" + testbed.User + "\x00" + testbed.Password)})
	c.OK(&protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)})
	return c
}

func (s *site) reconnect() { s.kv = s.admin(testbed.Features...) }

func (s *site) restart() {
	s.Restart()
	s.reconnect()
}

func (s *site) crash() {
	s.Crash()
	s.reconnect()
}

// set and remove are durable, so each is a snapshot of its own on a live stream.
func (s *site) set(id document.CollectionID, key, value string) {
	s.t.Helper()
	s.kv.OK(testbed.Durable(s.kv.Set(id, key, value)))
}

func (s *site) remove(id document.CollectionID, key string) {
	s.t.Helper()
	s.kv.OK(testbed.Durable(s.kv.Delete(id, key)))
}

// fill writes the keys k0, k1 and so on to the default collection, and syncs.
func (s *site) fill(count int, value string) {
	s.t.Helper()
	fill(s.kv, count, value)
	require.NoError(s.t, s.Default().VBuckets.Sync())
}

func fill(c *testbed.Conn, count int, value string) {
	var batch []*protocol.Packet
	for i := range count {
		p := c.Set(0, "k"+strconv.Itoa(i), value)
		p.Opcode = protocol.OpSetQ
		if batch = append(batch, p); len(batch) == 200 || i == count-1 {
			c.Post(batch...)
			c.OK(&protocol.Packet{Opcode: protocol.OpNoop})
			batch = batch[:0]
		}
	}
}

func (s *site) post(action string) {
	s.t.Helper()
	status, body := s.Request(http.MethodPost, "/v1/buckets/default/"+action, "")
	require.Equal(s.t, http.StatusOK, status, body)
}

// purge removes every tombstone that no stream needs.
func (s *site) purge() {
	s.t.Helper()
	s.Advance(2 * tombstoneAge)
	s.post("compact")
}

// detail returns a figure of vbucket 0.
func (s *site) detail(name string) uint64 {
	s.t.Helper()
	n, err := strconv.ParseUint(s.kv.Stats("vbucket-details 0")["vb_0:"+name], 10, 64)
	require.NoError(s.t, err)
	return n
}

func (s *site) failoverLog(vbucket uint16) document.FailoverLog {
	s.t.Helper()
	log, ok := document.ParseFailoverLog(s.kv.OK(&protocol.Packet{Opcode: protocol.OpFailoverLog, VBucket: vbucket}).Value)
	require.True(s.t, ok)
	return log
}

func (s *site) uuid() uint64 { return uint64(s.failoverLog(0).UUID()) }

func (s *site) setState(state document.VBucketState) {
	s.t.Helper()
	s.kv.OK(&protocol.Packet{Opcode: protocol.OpSetVBucket, Extras: be32(uint32(state))})
}

// manifest sets one. Unless the first scope is the default, that has its default collection.
func (s *site) manifest(uid int, scopes ...string) {
	s.t.Helper()
	if len(scopes) == 0 || !strings.HasPrefix(scopes[0], `{"name":"_default"`) {
		scopes = append([]string{scope("_default", 0, defaultCollection)}, scopes...)
	}
	s.kv.OK(testbed.Text(protocol.OpSetManifest, fmt.Sprintf(`{"uid":"%x","scopes":[%s]}`, uid, strings.Join(scopes, ","))))
}

func scope(name string, id document.ScopeID, collections ...string) string {
	return fmt.Sprintf(`{"name":%q,"uid":"%s","collections":[%s]}`, name, id, strings.Join(collections, ","))
}

func collection(name string, id document.CollectionID, fields ...string) string {
	return "{" + strings.Join(append(fields, fmt.Sprintf(`"name":%q,"uid":"%s"`, name, id)), ",") + "}"
}

var (
	defaultCollection = collection("_default", 0)
	carts             = collection("carts", 8)
	orders            = collection("orders", 9)
	noDefault         = scope("_default", 0)
)

// shop has an ID that no collection has, so that a swap of the two shows.
func shop(collections ...string) string { return scope("shop", 0x20, collections...) }

func be32(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

func be64(values ...uint64) []byte { return protocol.AppendUint64s(nil, values...) }
