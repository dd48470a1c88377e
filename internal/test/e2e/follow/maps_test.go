package follow

import (
	"encoding/binary"
	"encoding/json"
	"io"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// bucketMap is what a client reads of one.
type bucketMap struct {
	Epoch   uint64 `json:"revEpoch"`
	Rev     uint64 `json:"rev"`
	Servers struct {
		NumReplicas int      `json:"numReplicas"`
		List        []string `json:"serverList"`
		Rows        [][]int  `json:"vBucketMap"`
	} `json:"vBucketServerMap"`
}

func parseMap(t *testing.T, text []byte) (m bucketMap) {
	t.Helper()
	require.NoError(t, json.Unmarshal(text, &m), "%s", text)
	require.Len(t, m.Servers.Rows, vbuckets)
	for _, row := range m.Servers.Rows {
		require.Len(t, row, 1+m.Servers.NumReplicas)
		require.Equal(t, m.Servers.Rows[0], row)
	}
	return m
}

func (m bucketMap) leader() string  { return m.Servers.List[m.Servers.Rows[0][0]] }
func (m bucketMap) version() []byte { return protocol.AppendUint64s(nil, m.Epoch, m.Rev) }

// nextPush reads the bytes itself, as none of settee's own clients takes pushes.
func nextPush(t *testing.T, c *testbed.Conn) (version, value []byte) {
	t.Helper()
	require.NoError(t, c.SetReadDeadline(time.Now().Add(testbed.Timeout)))
	head := make([]byte, protocol.HeaderSize)
	must(io.ReadFull(c.Conn.Conn, head))(t)
	body := make([]byte, binary.BigEndian.Uint32(head[8:]))
	must(io.ReadFull(c.Conn.Conn, body))(t)
	require.Equal(t, []byte{0x82, 0x01, 0, byte(len(testbed.Bucket)), 16}, head[:5])
	version, key, value := body[:16], body[16:][:len(testbed.Bucket)], body[16+len(testbed.Bucket):]
	require.Equal(t, testbed.Bucket, string(key))
	require.Equal(t, len(value) > 0, document.Datatype(head[5]) == document.JSON)
	return version, value
}

// subscribe selects the bucket, and leaves all that follows the reply unread.
func subscribe(t *testing.T, m *testbed.Member, feature protocol.Feature) *testbed.Conn {
	t.Helper()
	c := dial(t, m)
	hello := &protocol.Packet{Opcode: protocol.OpHello}
	for _, f := range []protocol.Feature{protocol.FeatureJSON, protocol.FeatureDuplex, feature} {
		hello.Value = binary.BigEndian.AppendUint16(hello.Value, uint16(f))
	}
	require.Equal(t, hello.Value, c.OK(hello).Value)
	c.Post(&protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)})
	reply := make([]byte, protocol.HeaderSize)
	must(io.ReadFull(c.Conn.Conn, reply))(t)
	require.Equal(t, new(protocol.Packet{Response: true, Opcode: protocol.OpSelectBucket}).AppendTo(nil), reply)
	return c
}

func TestEachWayToAMapTellsOfAFailover(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	old, node := s.leader(), s.follower()
	full, brief := subscribe(t, node, protocol.FeatureMapPush), subscribe(t, node, protocol.FeatureBriefMapPush)
	asking := dial(t, node, protocol.FeatureKnownMap)
	newerThan := func(version []byte) []byte {
		return asking.OK(&protocol.Packet{Opcode: protocol.OpClusterConfig, Extras: version}).Value
	}
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+node.HTTP+"/pools/default/bs/default", nil))(t)
	request.SetBasicAuth(testbed.User, testbed.Password)
	response, err := (&http.Client{Timeout: testbed.Timeout}).Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	streamed := json.NewDecoder(response.Body)

	// Each of these waits for the next map.
	ways := map[string]func() bucketMap{
		"a full push": func() bucketMap {
			version, value := nextPush(t, full)
			m := parseMap(t, value)
			require.Equal(t, m.version(), version)
			return m
		},
		"a brief push": func() bucketMap {
			version, value := nextPush(t, brief)
			require.Empty(t, value)
			m := parseMap(t, newerThan(nil))
			require.GreaterOrEqual(t, string(m.version()), string(version))
			return m
		},
		"the HTTP stream": func() bucketMap {
			var text json.RawMessage
			require.NoError(t, streamed.Decode(&text))
			return parseMap(t, text)
		},
	}
	byVersion := map[string]bucketMap{}
	expect := func(leader *testbed.Member, replicas int) (m bucketMap) {
		for way, next := range ways {
			for m = (bucketMap{}); m.Rev == 0 || m.leader() != leader.KV || m.Servers.NumReplicas != replicas; {
				previous := m
				m = next()
				require.GreaterOrEqual(t, string(m.version()), string(previous.version()), way)
				if same, seen := byVersion[string(m.version())]; seen {
					require.Equal(t, same, m, way)
				}
				byVersion[string(m.version())] = m
			}
			require.Len(t, m.Servers.List, 1+replicas, way)
		}
		return m
	}

	before := expect(old, 2)
	require.Empty(t, newerThan(protocol.AppendUint64s(nil, before.Epoch+1, 0)))
	require.NotEmpty(t, newerThan(protocol.AppendUint64s(nil, before.Epoch-1, 1<<40)))
	require.Equal(t, old.KV, parseMap(t, asking.Expect(protocol.StatusNotMyVBucket, asking.Get(0, "k")).Value).leader())

	old.Kill()
	s.awaitReplicas(t, 1, old)
	after := expect(s.leader(), 1)
	require.Equal(t, before.Epoch, after.Epoch)
	require.Greater(t, parseMap(t, newerThan(before.version())).Rev, before.Rev)
	testbed.Eventually(t, "nothing is newer than the newest map", func() bool { return len(newerThan(parseMap(t, newerThan(nil)).version())) == 0 })
}

// The Go SDK hangs for good if a refusal's map lacks the node that sent it.
func TestANodeThatLeavesRefusesWithoutAMap(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	node := s.follower()
	c := dial(t, node)
	node.Signal(syscall.SIGTERM)
	for {
		r, err := c.Call(c.Get(0, "k"))
		if broken(err) {
			break
		}
		if require.Equal(t, protocol.StatusNotMyVBucket, r.Status); len(r.Value) > 0 {
			require.Contains(t, parseMap(t, r.Value).Servers.List, node.KV)
		}
	}
	require.Zero(t, node.Exit())
}
