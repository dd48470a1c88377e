package faults

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// The figures in this file are those of docs/reference/limits.md.

// subdoc returns a single-path sub-document command on a cart.
func subdoc(c *testbed.Conn, op protocol.Opcode, key, path, value string) *protocol.Packet {
	p := c.Keyed(op, testbed.Carts, key)
	p.Extras, p.Value = append(binary.BigEndian.AppendUint16(nil, uint16(len(path))), 0), []byte(path+value)
	return p
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

// manifestWith has that many scopes and collections beside the default ones. The
// first scope is the shop, and has all the collections.
func manifestWith(uid, scopes, collections int) *protocol.Packet {
	var b strings.Builder
	fmt.Fprintf(&b, `{"uid":"%x","scopes":[{"uid":"0","name":"_default"},`, uid)
	b.WriteString(`{"uid":"8","name":"shop","collections":[{"uid":"8","name":"carts"},{"uid":"9","name":"orders"}`)
	for i := 2; i < collections; i++ {
		fmt.Fprintf(&b, `,{"uid":"%x","name":"c%d"}`, 8+i, i)
	}
	b.WriteString("]}")
	for i := 1; i < scopes; i++ {
		fmt.Fprintf(&b, `,{"uid":"%x","name":"s%d"}`, 8+i, i)
	}
	return testbed.Text(protocol.OpSetManifest, b.String()+"]}")
}

// TestSizeLimits sends a request that is at each limit, and one just past it.
func TestSizeLimits(t *testing.T) {
	n := smallNode(t)
	c, producer := n.Connect(), openProducer(anonymous(n))
	c.OK(c.Set(testbed.Carts, "json", "{}"))
	text := func(size int) string { return strings.Repeat("x", size) }
	for _, l := range []struct {
		name       string
		limit      int
		at, past   protocol.Status
		requestFor func(int) *protocol.Packet
	}{
		{"key", 246, protocol.StatusOK, protocol.StatusInvalid, func(n int) *protocol.Packet { return c.Set(testbed.Carts, text(n), "v") }},
		{"key in the default collection", 250, protocol.StatusOK, protocol.StatusInvalid, func(n int) *protocol.Packet { return c.Set(0, text(n), "v") }},
		{"value", 20 << 20, protocol.StatusOK, protocol.StatusTooBig, func(n int) *protocol.Packet {
			return testbed.Durable(c.Set(testbed.Carts, "k", text(n)))
		}},
		{"decompressed value", 20 << 20, protocol.StatusOK, protocol.StatusTooBig, func(n int) *protocol.Packet {
			p := testbed.Durable(c.Set(testbed.Carts, "k", ""))
			p.Value, p.Datatype = snappy.Encode(nil, []byte(text(n))), uint8(document.Snappy)
			return p
		}},
		{"packet", 30 << 20, protocol.StatusInvalid, protocol.StatusTooBig, func(n int) *protocol.Packet { return testbed.Text(protocol.OpNoop, text(n)) }},
		{"path", 1024, protocol.StatusPathNotFound, protocol.StatusPathTooBig, func(n int) *protocol.Packet {
			return subdoc(c, protocol.OpSubdocGet, "json", text(n), "")
		}},
		{"depth of an edited document", 32, protocol.StatusOK, protocol.StatusValueTooDeep, func(n int) *protocol.Packet {
			return subdoc(c, protocol.OpSubdocUpsert, "json", "a", nested(n-1))
		}},
		{"list of specs", 16, protocol.StatusOK, protocol.StatusBadCombination, func(n int) *protocol.Packet {
			p := c.Keyed(protocol.OpSubdocLookup, testbed.Carts, "json")
			p.Value = bytes.Repeat([]byte{byte(protocol.OpSubdocExists), 0, 0, 1, 'a'}, n)
			return p
		}},
		{"name of an xattr", 15, protocol.StatusOK, protocol.StatusBadXattr, func(n int) *protocol.Packet {
			return xattr(subdoc(c, protocol.OpSubdocUpsert, "json", text(n), "1"))
		}},
		{"system xattr", 1 << 20, protocol.StatusOK, protocol.StatusTooBig, func(n int) *protocol.Packet {
			const framing = 4 + len("_s\x00\"\"\x00")
			return xattr(subdoc(c, protocol.OpSubdocUpsert, "json", "_s", strconv.Quote(text(n-framing))))
		}},
		{"name of a collection", 251, protocol.StatusUnknownCollection, protocol.StatusInvalid, func(n int) *protocol.Packet {
			return testbed.Text(protocol.OpGetCollectionID, "shop."+text(n))
		}},
		{"list of scopes", 1000, protocol.StatusOK, protocol.StatusInvalid, func(n int) *protocol.Packet {
			return manifestWith(n, n, 2)
		}},
		{"list of collections", 10_000, protocol.StatusOK, protocol.StatusInvalid, func(n int) *protocol.Packet {
			return manifestWith(n, 1, n)
		}},
		{"name of a stream connection", 200, protocol.StatusOK, protocol.StatusInvalid, func(n int) *protocol.Packet {
			return &protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(text(n)), Extras: protocol.OpenProducer.Extras()}
		}},
	} {
		require.Equal(t, l.past, c.Do(l.requestFor(l.limit+1)).Status, "past the limit of a %s", l.name)
		require.Equal(t, l.at, c.Do(l.requestFor(l.limit)).Status, "at the limit of a %s", l.name)
	}
	filtered := func(size int) *protocol.Packet {
		const filter = `{"collections":["8"]}`
		return &protocol.Packet{Opcode: protocol.OpDCPStreamRequest, Extras: protocol.StreamRequest{}.Extras(), Value: []byte(filter + strings.Repeat(" ", size-len(filter)))}
	}
	producer.Expect(protocol.StatusInvalid, filtered(1<<20+1))
	producer.OK(filtered(1 << 20))
	for depth, isJSON := range map[int]bool{1024: true, 1025: false, 1 << 20: false} {
		c.OK(c.Set(testbed.Carts, "deep", nested(depth)))
		r := c.OK(c.Get(testbed.Carts, "deep"))
		require.Equal(t, nested(depth), string(r.Value))
		require.Equal(t, isJSON, document.Datatype(r.Datatype) == document.JSON, depth)
	}
}

// exchange sends requests while it reads their replies, and counts the statuses.
func exchange(t *testing.T, c *testbed.Conn, count int, request func(int) *protocol.Packet) map[protocol.Status]int {
	packets, sent := make([]*protocol.Packet, count), make(chan error, 1)
	for i := range packets {
		packets[i] = request(i)
		packets[i].Opaque = uint32(i)
	}
	go func() { sent <- c.Send(packets...) }()
	statuses := map[protocol.Status]int{}
	for i := 0; i < count; {
		if r := c.Next(); r.Response {
			require.EqualValues(t, i, r.Opaque)
			statuses[r.Status]++
			i++
		}
	}
	require.NoError(t, <-sent)
	return statuses
}

func TestPipelineHasNoLimit(t *testing.T) {
	const count = 50_000
	c := anonymous(testbed.Start(t))
	require.Equal(t, map[protocol.Status]int{protocol.StatusOK: count}, exchange(t, c, count, func(i int) *protocol.Packet {
		key, value := numbered(i)
		return c.Set(testbed.Carts, key, value)
	}))
}

func scanOfCarts(vbucket uint16) *protocol.Packet {
	p := testbed.Text(protocol.OpScanCreate, `{"collection":"8","range":{"start":"AA==","end":"/w=="}}`)
	p.VBucket, p.Datatype = vbucket, uint8(document.JSON)
	return p
}

func TestScanLimit(t *testing.T) {
	const limit = 4096
	n := testbed.Start(t)
	c := n.Connect()
	write := c.Set(testbed.Carts, "k", "v")
	c.OK(write)
	create := func(int) *protocol.Packet { return scanOfCarts(write.VBucket) }
	require.Equal(t, map[protocol.Status]int{protocol.StatusOK: limit, protocol.StatusBusy: 1}, exchange(t, c, limit+1, create))
	require.NoError(t, c.Close())
	c = n.Connect()
	testbed.Eventually(t, "the scans have ended with their connection", func() bool { return c.Do(create(0)).Status == protocol.StatusOK })
}

func TestStreamLimit(t *testing.T) {
	const limit = 16384
	n := testbed.Start(t)
	c := openProducer(anonymous(n))
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_stream_id"), Value: []byte("true")})
	request := protocol.StreamRequest{Flags: protocol.StreamFromLatest, End: uint64(document.MaxSeqno)}
	require.Equal(t, map[protocol.Status]int{protocol.StatusOK: limit, protocol.StatusBusy: 1}, exchange(t, c, limit+1, func(i int) *protocol.Packet {
		return &protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: uint16(i % 8), Extras: request.Extras(), Value: fmt.Appendf(nil, `{"sid":%d}`, i+1)}
	}))
}

// These are opened past the door, as a connection for each would run into the
// usual limit on open files.
func TestTransactionLimit(t *testing.T) {
	const limit = 4096
	n := testbed.Start(t)
	var last *txn.Txn
	for i := range limit {
		request, err := txn.ParseBegin(fmt.Appendf(nil, `{"locks":[{"collection":"8","key":"%d"}],"timeout_ms":600000}`, i))
		require.NoError(t, err)
		last, err = n.Default().Txns.Begin(t.Context(), request)
		require.NoError(t, err)
	}
	c := anonymous(n)
	refusal := c.Expect(protocol.StatusTryAgain, beginOn(testbed.Orders))
	require.ErrorContains(t, refusal.Err(), "4096 open transactions")
	last.Revert()
	c.OK(beginOn(testbed.Orders))
}
