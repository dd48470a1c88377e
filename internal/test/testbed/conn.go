package testbed

import (
	"encoding/binary"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// The collections that [Config] sets up.
const (
	Carts  document.CollectionID = 8
	Orders document.CollectionID = 9
)

// Features are what [Node.Connect] asks for.
var Features = []protocol.Feature{
	protocol.FeatureMutationSeqno, protocol.FeatureXattr, protocol.FeatureXError, protocol.FeatureSnappy, protocol.FeatureJSON,
	protocol.FeatureAltRequest, protocol.FeatureDurability, protocol.FeatureCollections, protocol.FeaturePreserveTTL,
}

// Conn is a connection on which a test spells out its packets. A failure of the
// connection itself fails the test.
type Conn struct {
	*wire.Conn
	t        testing.TB
	vbuckets int
}

// Dial connects to a daemon whose bucket has that many vbuckets.
func Dial(t testing.TB, opts wire.Options, vbuckets int) *Conn {
	t.Helper()
	c, err := wire.Dial(t.Context(), opts)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return &Conn{c, t, vbuckets}
}

// Connect logs in as the admin, with [Features] and any more, and selects the bucket.
func (n *Node) Connect(more ...protocol.Feature) *Conn {
	n.t.Helper()
	return n.Dial(wire.Options{Agent: "test", Features: slices.Concat(Features, more), User: User, Password: Password, Bucket: Bucket})
}

// Dial connects as the options say. The zero value is a memcached client.
func (n *Node) Dial(opts wire.Options) *Conn {
	n.t.Helper()
	opts.Address = n.KV
	return Dial(n.t, opts, n.Options.Config.Buckets[0].VBuckets)
}

// Post sends packets without waiting for replies.
func (c *Conn) Post(packets ...*protocol.Packet) {
	c.t.Helper()
	require.NoError(c.t, c.SetWriteDeadline(time.Now().Add(Timeout)))
	require.NoError(c.t, c.Send(packets...))
}

// TryNext returns the next packet, in memory of its own.
func (c *Conn) TryNext() (protocol.Packet, error) {
	if err := c.SetReadDeadline(time.Now().Add(Timeout)); err != nil {
		return protocol.Packet{}, err
	}
	p, err := c.Receive()
	p.Frames, p.Extras, p.Key, p.Value = slices.Clone(p.Frames), slices.Clone(p.Extras), slices.Clone(p.Key), slices.Clone(p.Value)
	return p, err
}

// Next is TryNext that must succeed.
func (c *Conn) Next() protocol.Packet {
	c.t.Helper()
	p, err := c.TryNext()
	require.NoError(c.t, err)
	return p
}

// Do sends a request and returns its reply, whatever the status.
func (c *Conn) Do(p *protocol.Packet) protocol.Packet {
	c.t.Helper()
	c.Post(p)
	r := c.Next()
	require.True(c.t, r.Response && r.Opcode == p.Opcode && r.Opaque == p.Opaque, "sent %s and received %s", p.Opcode, r.Opcode)
	return r
}

// Expect is Do that must give the status.
func (c *Conn) Expect(want protocol.Status, p *protocol.Packet) protocol.Packet {
	c.t.Helper()
	r := c.Do(p)
	if r.Status != want {
		c.t.Fatalf("%s: want %#x (%v), got %#x (%v)", p.Opcode, uint16(want), want, uint16(r.Status), r.Err())
	}
	return r
}

// OK is Do that must succeed.
func (c *Conn) OK(p *protocol.Packet) protocol.Packet {
	c.t.Helper()
	return c.Expect(protocol.StatusOK, p)
}

// Keyed returns a request about a key, addressed as this connection must.
func (c *Conn) Keyed(op protocol.Opcode, id document.CollectionID, key string) *protocol.Packet {
	p := &protocol.Packet{Opcode: op, VBucket: uint16(document.VBucketOf([]byte(key), c.vbuckets))}
	if c.Features.Has(protocol.FeatureCollections) {
		p.Key = protocol.AppendLEB128(nil, uint32(id))
	}
	p.Key = append(p.Key, key...)
	return p
}

// Get returns a request to get a document.
func (c *Conn) Get(id document.CollectionID, key string) *protocol.Packet {
	return c.Keyed(protocol.OpGet, id, key)
}

// Set returns a request to set a document.
func (c *Conn) Set(id document.CollectionID, key, value string) *protocol.Packet {
	p := c.Keyed(protocol.OpSet, id, key)
	p.Extras, p.Value = make([]byte, 8), []byte(value)
	return p
}

// Delete returns a request to delete a document.
func (c *Conn) Delete(id document.CollectionID, key string) *protocol.Packet {
	return c.Keyed(protocol.OpDelete, id, key)
}

// Durable adds a durability level to a request.
func Durable(p *protocol.Packet) *protocol.Packet {
	p.Frames = protocol.DurableFrame
	return p
}

// Expiring gives a set an expiry.
func Expiring(p *protocol.Packet, expiry uint32) *protocol.Packet {
	binary.BigEndian.PutUint32(p.Extras[4:], expiry)
	return p
}

// Text returns a request that has only a value, such as a manifest or a begin.
func Text(op protocol.Opcode, value string) *protocol.Packet {
	return &protocol.Packet{Opcode: op, Value: []byte(value)}
}

// Stats returns a group of stats.
func (c *Conn) Stats(group string) map[string]string {
	c.t.Helper()
	stats := map[string]string{}
	for r := c.OK(&protocol.Packet{Opcode: protocol.OpStat, Key: []byte(group)}); len(r.Key) > 0; r = c.Next() {
		stats[string(r.Key)] = string(r.Value)
	}
	return stats
}

// Request makes an HTTP request as the admin, and returns the status and the body.
// A body that does not start with a brace is a form.
func Request(t testing.TB, address, method, path, body string) (int, string) {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, "http://"+address+path, strings.NewReader(body))
	require.NoError(t, err)
	r.SetBasicAuth(User, Password)
	if r.Close = true; !strings.HasPrefix(body, "{") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	response, err := (&http.Client{Timeout: Timeout}).Do(r)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	b, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(b)
}

// Request is the function of that name, for this node.
func (n *Node) Request(method, path, body string) (int, string) {
	n.t.Helper()
	return Request(n.t, n.HTTP, method, path, body)
}
