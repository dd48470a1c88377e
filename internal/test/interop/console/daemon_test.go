//go:build interop

package console

import (
	"math"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// vbuckets is the number in [testbed.DefaultBucket].
const vbuckets = 8

// connect reaches the default bucket, which has that many vbuckets, as a user
// whose password is the admin's.
func connect(t *testing.T, p *testbed.Process, user string, vbuckets int) *testbed.Conn {
	t.Helper()
	return testbed.Dial(t, wire.Options{
		Address: p.KV, Agent: "test", Features: testbed.Features, User: user, Password: testbed.Password, Bucket: testbed.Bucket,
	}, vbuckets)
}

func start(t *testing.T, moreHCL string) (*testbed.Process, *testbed.Conn) {
	t.Helper()
	p := testbed.Serve(t, testbed.DefaultBucket+moreHCL)
	return p, connect(t, p, testbed.User, vbuckets)
}

func begin(locks string) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":600000,"locks":[`+locks+`]}`)
}

// subscribe opens a stream on each of the first vbuckets. With a window, the
// daemon sends that many bytes and then waits. The replies are left unread.
func subscribe(c *testbed.Conn, name, window string, vbuckets int) {
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(name), Extras: protocol.OpenProducer.Extras()})
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")})
	if window != "" {
		c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("connection_buffer_size"), Value: []byte(window)})
	}
	request := protocol.StreamRequest{End: math.MaxUint64}
	for id := range uint16(vbuckets) {
		c.Post(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: id, Opaque: uint32(id), Extras: request.Extras()})
	}
}

// manifest returns the default bucket's scopes and collections, as the SDKs read them.
func manifest(t *testing.T, p *testbed.Process) string {
	t.Helper()
	return request(t, p, http.MethodGet, "/pools/default/buckets/default/scopes", "")
}

// request returns the body of an answer that must be a success.
func request(t *testing.T, p *testbed.Process, method, path, body string) string {
	t.Helper()
	code, answer := testbed.Request(t, p.HTTP, method, path, body)
	require.Less(t, code, http.StatusMultipleChoices, answer)
	return answer
}
