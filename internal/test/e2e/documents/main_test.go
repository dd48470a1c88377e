// Package documents tests documents, collections and the compactor through the
// daemon's doors, packet by packet.
package documents

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const (
	carts, orders = testbed.Carts, testbed.Orders
	shop          = "/pools/default/buckets/default/scopes/shop/collections"
)

func u32(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

// like returns the request with another opcode and other extras.
func like(p *protocol.Packet, op protocol.Opcode, extras []byte) *protocol.Packet {
	p.Opcode, p.Extras = op, extras
	return p
}

func withCAS(p *protocol.Packet, cas uint64) *protocol.Packet {
	p.CAS = cas
	return p
}

// refusal is the JSON that comes with a status.
type refusal struct {
	Error    struct{ Context string }
	Manifest string `json:"manifest_uid"`
}

func refusalOf(t *testing.T, p protocol.Packet) (r refusal) {
	t.Helper()
	require.NoError(t, json.Unmarshal(p.Value, &r), "%q", p.Value)
	return r
}

func stat(t *testing.T, c *testbed.Conn, name string) int {
	t.Helper()
	n, err := strconv.Atoi(c.Stats("")[name])
	require.NoError(t, err)
	return n
}

func rest(t *testing.T, n *testbed.Node, method, path, body string) {
	t.Helper()
	status, reply := n.Request(method, path, body)
	require.Equal(t, http.StatusOK, status, reply)
}

// fill sets the keys 0 to count-1, in a pipeline.
func fill(t *testing.T, c *testbed.Conn, id document.CollectionID, count int, value func(i int) string) {
	t.Helper()
	const window = 100
	for start := 0; start < count; start += window {
		var batch []*protocol.Packet
		for i := start; i < min(start+window, count); i++ {
			batch = append(batch, c.Set(id, fmt.Sprint(i), value(i)))
		}
		c.Post(batch...)
		for range batch {
			require.Equal(t, protocol.StatusOK, c.Next().Status)
		}
	}
}

func one(int) string { return "1" }
