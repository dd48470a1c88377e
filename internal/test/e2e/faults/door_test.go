package faults

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func conversation(packets ...*protocol.Packet) (b []byte) {
	for _, p := range packets {
		b = p.AppendTo(b)
	}
	return b
}

func smallNode(t *testing.T) *testbed.Node {
	n := testbed.New(t)
	n.Options.Config.Buckets[0].VBuckets = 1
	n.Start()
	return n
}

// requireSound checks that nothing has panicked, and that the bucket reopens as it was.
func requireSound(t *testing.T, n *testbed.Node) {
	awaitReverts(t, n)
	manifest := n.Default().Manifest.Load().UID
	n.Options.Config.Buckets[0].Scopes = nil // or the start would bring back any that were dropped
	n.Restart()
	require.NotContains(t, n.Log.String(), "panic")
	require.Equal(t, manifest, n.Default().Manifest.Load().UID)
}

// FuzzBinaryPort sends any bytes to a daemon, as its admin.
func FuzzBinaryPort(f *testing.F) {
	var features []byte
	for _, feature := range testbed.Features {
		features = append(features, 0, byte(feature))
	}
	login := conversation(
		&protocol.Packet{Opcode: protocol.OpHello, Value: features},
		&protocol.Packet{Opcode: protocol.OpSASLAuth, Key: []byte("PLAIN"), Value: []byte("\x00" + testbed.User + "\x00" + testbed.Password)},
		&protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)},
	)
	keyed := func(op protocol.Opcode, extras int, value string) *protocol.Packet {
		return &protocol.Packet{Opcode: op, Key: []byte("\x08k"), Extras: make([]byte, extras), Value: []byte(value)}
	}
	set, get := keyed(protocol.OpSet, 8, `{"a":[1]}`), keyed(protocol.OpGetK, 0, "")
	control := &protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")}
	open := func(flags protocol.OpenFlags) *protocol.Packet {
		return &protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("fuzz"), Extras: flags.Extras()}
	}
	// A consumer numbers its five controls, and then its stream request.
	inStream := func(p protocol.Packet) *protocol.Packet { p.Opaque = 6; return &p }
	mutation := keyed(protocol.OpDCPMutation, 31, "v")
	mutation.Extras[7] = 50
	for _, packets := range [][]*protocol.Packet{
		{set, get, keyed(protocol.OpIncrement, 20, ""), keyed(protocol.OpGetAndLock, 4, ""), testbed.Durable(keyed(protocol.OpDelete, 0, ""))},
		{set, {Opcode: protocol.OpSubdocGet, Key: get.Key, Extras: []byte{0, 4, 0}, Value: []byte("a[0]")}, keyed(protocol.OpGetMeta, 1, "")},
		{beginOn(testbed.Carts), set, testbed.Text(protocol.OpTxnScan, `{"collection":"8"}`), testbed.Text(protocol.OpTxnDeleteRange, `{"collection":"8"}`), bare(protocol.OpTxnCommit)},
		{set, bare(protocol.OpSnapshotOpen), testbed.Text(protocol.OpSnapshotScan, `{"collection":"8","limit":1}`), bare(protocol.OpSnapshotKeep), bare(protocol.OpSnapshotClose)},
		{testbed.Text(protocol.OpSetManifest, `{"uid":"f","scopes":[{"uid":"0","name":"_default"}]}`), testbed.Text(protocol.OpGetCollectionID, "shop.carts"), bare(protocol.OpFlush)},
		{set, testbed.Text(protocol.OpScanCreate, `{"collection":"8","sampling":{"samples":1}}`), {Opcode: protocol.OpScanContinue, Extras: make([]byte, 28)}, bare(protocol.OpRandomKey)},
		{{Opcode: protocol.OpStat, Key: []byte("vbucket-seqno 0")}, {Opcode: protocol.OpAllSeqnos, Extras: make([]byte, 8)}, bare(protocol.OpDeleteVBucket), get},
		{set, open(protocol.OpenProducer), control, {Opcode: protocol.OpDCPStreamRequest, Extras: protocol.StreamRequest{End: 99}.Extras(), Value: []byte(`{"scope":"8"}`)}},
		{
			{Opcode: protocol.OpSetVBucket, Extras: []byte{byte(document.Replica)}}, open(0), {Opcode: protocol.OpDCPAddStream, Extras: make([]byte, 4)},
			inStream(protocol.Packet{Response: true, Opcode: protocol.OpDCPStreamRequest, Value: document.FailoverLog{{UUID: 1}}.AppendTo(nil)}),
			inStream(protocol.Marker{Start: 40, End: 50, Flags: protocol.MarkerAck}.Packet(false)), inStream(*mutation),
		},
	} {
		f.Add(conversation(packets...))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		n := smallNode(t)
		c := dialRaw(t, n.KV).(*net.TCPConn)
		require.NoError(t, c.SetDeadline(time.Now().Add(testbed.Timeout)))
		go func() {
			_, _ = c.Write(append(login[:len(login):len(login)], b...)) // it may be closed for what it has sent
			_ = c.CloseWrite()
		}()
		var p protocol.Packet
		replies := protocol.NewReader(c)
		err := replies.Read(&p)
		for ; err == nil; err = replies.Read(&p) {
			require.NotEqual(t, protocol.StatusInternal, p.Status, "%s: %v", p.Opcode, p.Err())
		}
		_, reset := errors.AsType[*net.OpError](err)
		require.True(t, errors.Is(err, io.EOF) || (reset && !errors.Is(err, os.ErrDeadlineExceeded)), err)
		requireSound(t, n)
	})
}

// FuzzTextPort sends any lines to a daemon. Whatever the parser lets through must
// be a command that the daemon finds valid.
func FuzzTextPort(f *testing.F) {
	for _, seed := range []string{
		"set k 1 0 1|5|gets k no|incr k 2|append k 0 0 1 noreply|0|gat 9 k|cas k 0 -1 0 1||delete k|flush_all 9|stats|",
		"mg k N9 R5 T1 v t|ms k 1 MA N0 C1 F2 c|1|ma aw== b MD D2 J3 N0 v|md k C1 q|mn|",
	} {
		f.Add(strings.ReplaceAll(seed, "|", "\r\n"))
	}
	f.Fuzz(func(t *testing.T, input string) {
		n := smallNode(t)
		c := testbed.DialLines(t, n.KV)
		require.NoError(t, c.SetDeadline(time.Now().Add(testbed.Timeout)))
		go func() {
			_, _ = io.WriteString(c, "\n"+input) // it may be closed for what it has sent
			_ = c.Conn.(*net.TCPConn).CloseWrite()
		}()
		if answers := c.Rest(); !strings.Contains(input, "SERVER_ERROR") && !strings.Contains(input, "stats ") {
			require.NotContains(t, strings.ReplaceAll(answers, "SERVER_ERROR object too large", ""), "SERVER_ERROR")
		}
		requireSound(t, n)
	})
}

// FuzzHTTPBodies sends any body to the routes that change a bucket.
func FuzzHTTPBodies(f *testing.F) {
	routes := []struct{ method, path, seed string }{
		{http.MethodPost, "/v1/buckets/default/txn", `{"ops":[{"op":"upsert","collection":"shop.carts","key":"a","value":1},` +
			`{"op":"increment","collection":"shop.carts","key":"a"},{"op":"remove","collection":"shop.carts","key":"b","cas":"1"}]}`},
		{http.MethodPost, "/pools/default/buckets/default/scopes", "name=new"},
		{http.MethodPost, "/pools/default/buckets/default/scopes/shop/collections", "name=new&maxTTL=-1&history=false"},
		{http.MethodPatch, "/pools/default/buckets/default/scopes/shop/collections/carts", "maxTTL=60"},
		{http.MethodPost, "/pools/default/buckets", "name=new&ramQuotaMB=100&numVBuckets=1&flushEnabled=1&maxTTL=9"},
	}
	for i, r := range routes {
		f.Add(uint8(i), r.seed)
	}
	f.Fuzz(func(t *testing.T, route uint8, body string) {
		n, r := smallNode(t), routes[int(route)%len(routes)]
		status, reply := n.Request(r.method, r.path, body)
		require.NotEqual(t, http.StatusInternalServerError, status, reply)
		requireSound(t, n)
	})
}
