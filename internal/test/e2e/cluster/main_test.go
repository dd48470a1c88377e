package cluster

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const (
	bucket   = testbed.Bucket
	vbuckets = 8
	carts    = "shop.carts"
	orders   = "shop.orders"
)

// spillValue makes a transaction write its buffer to disk.
var spillValue = strings.Repeat("x", undo.Threshold)

func three(t *testing.T) *testbed.Cluster {
	t.Helper()
	return testbed.ServeCluster(t, 3, testbed.DefaultBucket)
}

// connect returns a connection to one node, which follows no map.
func connect(t *testing.T, m *testbed.Member, more ...protocol.Feature) *testbed.Conn {
	t.Helper()
	return testbed.Dial(t, wire.Options{Address: m.KV, Agent: "test", Features: slices.Concat(testbed.Features, more)}, vbuckets)
}

// dial returns a client that follows a bucket's leader.
func dial(t *testing.T, bucket string, nodes ...*testbed.Member) *client.Client {
	t.Helper()
	var seeds []string
	for _, m := range nodes {
		seeds = append(seeds, m.KV)
	}
	c, err := client.Dial(t.Context(), client.Options{Address: strings.Join(seeds, ","), User: testbed.User, Password: testbed.Password, Bucket: bucket})
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func beginOn(id document.CollectionID) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"locks":[{"collection":"%s"}],"timeout_ms":600000}`, id))
}

func bare(op protocol.Opcode) *protocol.Packet { return &protocol.Packet{Opcode: op} }

// settee runs a command, and returns all that it has printed and its exit status.
func settee(t *testing.T, args ...string) (string, int) {
	var out bytes.Buffer
	status := cli.Run(t.Context(), args, strings.NewReader(""), &out, &out)
	return out.String(), status
}

// ask runs a client command at a node. It must succeed.
func ask(t *testing.T, m *testbed.Member, args ...string) string {
	t.Helper()
	out, status := settee(t, append(args, "--addr", m.HTTP)...)
	require.Zero(t, status, out)
	return out
}

func get(t *testing.T, m *testbed.Member, path string) string {
	t.Helper()
	status, body := testbed.Request(t, m.HTTP, http.MethodGet, path, "")
	require.Equal(t, http.StatusOK, status, body)
	return body
}

// fill stores numbered documents durably.
func fill(t *testing.T, c *client.Client, collection string, count int, value []byte) {
	t.Helper()
	docs := make([]client.Document, count)
	for i := range docs {
		docs[i] = client.Document{Key: fmt.Sprint("k", i), Value: value}
	}
	for some := range slices.Chunk(docs, 1000) {
		require.NoError(t, c.Collection(collection).UpsertAll(t.Context(), some, client.Durable()))
	}
}

// contents returns a collection's values by key.
func contents(t *testing.T, c *client.Client, collection string) map[string]string {
	t.Helper()
	all := map[string]string{}
	require.NoError(t, c.ReplicaView(t.Context(), func(s *client.Snapshot) error {
		for doc, err := range s.Scan(t.Context(), collection, "", "") {
			if err != nil {
				return err
			}
			all[doc.Key] = string(doc.Value)
		}
		return nil
	}))
	return all
}

// refused starts a node that must exit with 1, and returns its log.
func refused(t *testing.T, m *testbed.Member) string {
	t.Helper()
	m.Launch()
	testbed.Eventually(t, "the node has given up", func() bool { return !m.Running() })
	require.Equal(t, 1, m.Exit(), m.Log.String())
	return m.Log.String()
}
