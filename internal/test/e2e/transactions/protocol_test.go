package transactions

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/golang/snappy"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// scan returns a page as "key=value" words, followed by the last reply's value.
func scan(t *testing.T, c *testbed.Conn, request string) string {
	t.Helper()
	var page strings.Builder
	r := c.OK(testbed.Text(protocol.OpTxnScan, request))
	for ; len(r.Key) > 0; r = c.Next() {
		fmt.Fprintf(&page, "%s=%s ", r.Key, short(r.Value))
	}
	return page.String() + string(r.Value)
}

func deleteRange(request string) *protocol.Packet {
	return testbed.Text(protocol.OpTxnDeleteRange, request)
}

func as(op protocol.Opcode, p *protocol.Packet) *protocol.Packet {
	p.Opcode = op
	return p
}

func withCAS(cas uint64, p *protocol.Packet) *protocol.Packet {
	p.CAS = cas
	return p
}

func TestCommitAndRevert(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c, reader := connect(n), dial(t, n.KV)
		put(c, "a", "old", "b", "old", "c", "old")
		casBefore := c.OK(c.Get(testbed.Carts, "a")).CAS
		change := func() (cas uint64) {
			c.OK(begin(allCarts, `{"collection":"9","key":"o"}`))
			cas = c.OK(withCAS(casBefore, c.Set(testbed.Carts, "a", "new"))).CAS
			c.OK(c.Delete(testbed.Carts, "b"))
			put(c, "d", "new", "fleeting", "new")
			c.OK(c.Set(testbed.Orders, "o", "new"))
			grow(c)
			c.OK(c.Delete(testbed.Carts, "fleeting"))
			require.Equal(t, []string{"new", missing, "old"}, []string{value(t, c, "a"), value(t, c, "b"), value(t, c, "c")})
			require.Equal(t, `a=new ballast=light c=old d=new {"count":4,"more":false}`, scan(t, c, allCarts))
			return cas
		}

		change()
		c.OK(revert())
		require.Equal(t, casBefore, c.OK(c.Get(testbed.Carts, "a")).CAS)
		require.Equal(t, map[string]string{"a": "old", "b": "old", "c": "old"}, contents(t, reader, carts))
		require.Empty(t, contents(t, reader, orders))
		requireExactCounts(t, n)

		cas := change()
		c.OK(commit())
		for range 2 {
			require.Equal(t, cas, c.OK(c.Get(testbed.Carts, "a")).CAS)
			require.Equal(t, map[string]string{"a": "new", "ballast": "light", "c": "old", "d": "new"}, contents(t, reader, carts))
			require.Equal(t, map[string]string{"o": "new"}, contents(t, reader, orders))
			require.Equal(t, 1, stat(t, c, "tombstones"))
			awaitQuiet(t, n)
			requireExactCounts(t, n)
			n.Crash()
			c = connect(n)
		}
	})
}

func TestFailedCommandsLeaveNothing(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	put(c, "a", "text", "read", "old")
	increment := c.Keyed(protocol.OpIncrement, testbed.Carts, "a")
	increment.Extras = make([]byte, 20)

	c.OK(begin(keyLock("a"), keyLock("none"), sharedLock("read"), `{"collection":"8","start":"m","end":"n","mode":"shared"}`))
	for status, requests := range map[protocol.Status][]*protocol.Packet{
		protocol.StatusForbidden: {
			c.Get(testbed.Carts, "b"), c.Get(testbed.Orders, "a"), c.Get(testbed.Carts, "n"), c.Set(testbed.Carts, "b", "new"),
			c.Set(testbed.Carts, "read", "new"), c.Delete(testbed.Carts, "read"), c.Set(testbed.Carts, "m", "new"),
			testbed.Text(protocol.OpTxnScan, allCarts), testbed.Text(protocol.OpTxnScan, `{"collection":"8","start":"m"}`),
			deleteRange(allCarts), deleteRange(`{"collection":"8","start":"m","end":"n"}`),
		},
		protocol.StatusExists:     {as(protocol.OpAdd, c.Set(testbed.Carts, "a", "new")), withCAS(1, c.Set(testbed.Carts, "a", "new"))},
		protocol.StatusNotFound:   {c.Delete(testbed.Carts, "none"), as(protocol.OpReplace, c.Set(testbed.Carts, "none", "new"))},
		protocol.StatusBadCounter: {increment},
		protocol.StatusInvalid: {
			begin(keyLock("b")), c.Keyed(protocol.OpGetAndLock, testbed.Carts, "a"), c.Keyed(protocol.OpGetReplica, testbed.Carts, "a"),
			{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)}, {Opcode: protocol.OpFlush}, {Opcode: protocol.OpRandomKey},
			testbed.Text(protocol.OpTxnCommit, "{}"), deleteRange(keyLock("a")), deleteRange(""),
			testbed.Text(protocol.OpTxnScan, `{"collection":"8","limit":0}`), testbed.Text(protocol.OpTxnScan, `{"collection":"8","limit":10001}`),
		},
	} {
		for _, request := range requests {
			c.Expect(status, request)
		}
	}
	require.Equal(t, "old", value(t, c, "read"))
	c.OK(commit())
	require.Equal(t, map[string]string{"a": "text", "read": "old"}, contents(t, dial(t, n.KV), carts))
}

func TestCommandsThatNeedATransaction(t *testing.T) {
	c := connect(testbed.Start(t))
	for _, request := range []*protocol.Packet{commit(), revert(), testbed.Text(protocol.OpTxnScan, allCarts), deleteRange(allCarts)} {
		require.ErrorContains(t, new(c.Expect(protocol.StatusInvalid, request)).Err(), "has no transaction")
	}
}

func TestRefusedBegin(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	for _, request := range []*protocol.Packet{
		begin(), testbed.Text(protocol.OpTxnBegin, ""), begin(`{"key":"a"}`), beginFor(0, allCarts), beginFor(3_600_001, allCarts),
	} {
		c.Expect(protocol.StatusInvalid, request)
	}
	c.Expect(protocol.StatusUnknownCollection, begin(allCarts, `{"collection":"77"}`))
	require.Equal(t, missing, value(t, c, "a"), "the connection is as it was")

	// What was sent behind it was meant for the transaction.
	c.Post(begin(`{"collection":"77"}`), c.Set(testbed.Carts, "a", "new"), commit(), revert())
	for _, want := range []protocol.Status{protocol.StatusUnknownCollection, protocol.StatusTxnAborted, protocol.StatusTxnAborted, protocol.StatusOK} {
		require.Equal(t, want, c.Next().Status)
	}
	require.Equal(t, missing, value(t, c, "a"))
	awaitQuiet(t, n)
}

func TestBeginTooLargeToReadHoldsBackWhatFollows(t *testing.T) {
	c := connect(testbed.Start(t))
	c.Post(testbed.Text(protocol.OpTxnBegin, strings.Repeat(" ", protocol.MaxBodySize+1)), c.Set(testbed.Carts, "a", "new"), revert())
	for _, want := range []protocol.Status{protocol.StatusTooBig, protocol.StatusTxnAborted, protocol.StatusOK} {
		require.Equal(t, want, c.Next().Status)
	}
	require.Equal(t, missing, value(t, c, "a"))
}

func withReader(cfg *config.Config) {
	cfg.Users = append(cfg.Users, config.User{Name: "reader", Password: "secret", Role: config.RoleReader})
}

func TestReaderMayOnlyShare(t *testing.T) {
	c := testbed.Start(t, withReader).Dial(wire.Options{Agent: "test", Features: testbed.Features, User: "reader", Password: "secret", Bucket: testbed.Bucket})
	c.Expect(protocol.StatusForbidden, begin(keyLock("a")))
	c.OK(begin(sharedLock("a")))
	require.Equal(t, missing, value(t, c, "a"))
	c.OK(commit())
}

func TestServerHashesTheKey(t *testing.T) {
	n := testbed.Start(t)
	for i, c := range []*testbed.Conn{connect(n), n.Dial(wire.Options{})} {
		set := c.Set(0, "\xff\x00", fmt.Sprint(i))
		set.VBucket = 999
		c.OK(begin(`{"collection":"0","key_base64":"/wA="}`))
		c.OK(set)
		c.OK(commit())
		require.Equal(t, fmt.Sprint(i), string(c.OK(c.Get(0, "\xff\x00")).Value))
	}
}

func TestScanPages(t *testing.T) {
	c := connect(testbed.Start(t))
	put(c, "a", "1", "b", "2", "c", "3", "d", "4", "e", "5")
	c.OK(begin(`{"collection":"8","end":"c"}`, `{"collection":"8","start":"c"}`))
	require.Equal(t, `a=1 b=2 {"count":2,"more":true}`, scan(t, c, `{"collection":"8","limit":2}`))
	require.Equal(t, `c=3 d=4 {"count":2,"more":false}`, scan(t, c, `{"collection":"8","start":"b\u0000","end":"e","limit":2}`))
	require.Equal(t, `{"count":0,"more":false}`, scan(t, c, `{"collection":"8","start":"f"}`))

	compressed := testbed.Text(protocol.OpTxnScan, string(snappy.Encode(nil, []byte(`{"collection":"8","start":"f"}`))))
	compressed.Datatype = uint8(document.Snappy)
	c.OK(compressed)

	put(c, "f", ballast, "g", ballast, "h", ballast, "i", ballast)
	require.Contains(t, scan(t, c, `{"collection":"8","start":"f"}`), `{"count":3,"more":true}`, "a page stops at 4 MiB")
}

func TestDeleteRange(t *testing.T) {
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c := connect(n)
		put(c, "l", "old", "m", "old", "m1", "old", "n", "old")
		for _, end := range []*protocol.Packet{revert(), commit()} {
			c.OK(begin(allCarts))
			put(c, "m1", "new")
			for i := range 30 {
				put(c, fmt.Sprint("m-own", i), "new")
			}
			grow(c)
			require.Equal(t, `{"deleted":32}`, string(c.OK(deleteRange(`{"collection":"8","start":"m","end":"n"}`)).Value))
			require.Equal(t, `ballast=light l=old n=old {"count":3,"more":false}`, scan(t, c, allCarts))
			c.OK(end)
			requireExactCounts(t, n)
		}
		require.Equal(t, []int{3, 2}, []int{stat(t, c, "curr_items"), stat(t, c, "tombstones")})
		require.Equal(t, missing, value(t, c, "m"))
	})
}

func TestGetAndLockIsRespected(t *testing.T) {
	c := connect(testbed.Start(t))
	put(c, "a", "old", "b", "old")
	opener := c.OK(c.Keyed(protocol.OpGetAndLock, testbed.Carts, "b")).CAS
	c.OK(begin(allCarts))
	c.Expect(protocol.StatusLocked, c.Set(testbed.Carts, "b", "new"))
	c.Expect(protocol.StatusLocked, deleteRange(allCarts))
	require.Equal(t, "old", value(t, c, "a"))
	c.OK(withCAS(opener, c.Set(testbed.Carts, "b", "new")))
	c.OK(commit())
	put(c, "b", "newer")
}

func TestNothingExpiresInsideATransaction(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	c.OK(testbed.Expiring(c.Set(testbed.Carts, "a", "old"), 1000))
	c.OK(begin(allCarts))
	n.Advance(time.Hour)
	require.Equal(t, "old", value(t, c, "a"))
	require.Equal(t, `a=old {"count":1,"more":false}`, scan(t, c, allCarts))
	c.OK(commit())

	c.OK(begin(allCarts))
	require.Equal(t, `{"count":0,"more":false}`, scan(t, c, allCarts))
	c.OK(as(protocol.OpAdd, c.Set(testbed.Carts, "a", "new")))
	c.OK(commit())
	requireExactCounts(t, n)
}

func TestSubdocumentCommands(t *testing.T) {
	const xattr = 0x04
	bothSizes(t, func(t *testing.T, grow func(*testbed.Conn)) {
		n := testbed.Start(t)
		c := connect(n)
		at := func(op protocol.Opcode, key string, flags byte, path, value string) *protocol.Packet {
			p := c.Keyed(op, testbed.Carts, key)
			p.Extras, p.Value = append(binary.BigEndian.AppendUint16(nil, uint16(len(path))), flags), []byte(path+value)
			return p
		}
		// Of two upserts, the second does not fit the document.
		halfBad := c.Keyed(protocol.OpSubdocMutate, testbed.Carts, "a")
		halfBad.Value = []byte("\xc8\x00\x00\x01\x00\x00\x00\x01z1" + "\xc8\x00\x00\x03\x00\x00\x00\x01n.z1")

		put(c, "a", `{"n":1}`, "read", `{"n":7}`)
		for _, end := range []*protocol.Packet{revert(), commit()} {
			require.Equal(t, `{"n":1}`, value(t, c, "a"))
			c.Expect(protocol.StatusPathNotFound, at(protocol.OpSubdocGet, "a", xattr, "by", ""))
			c.OK(begin(keyLock("a"), keyLock("ballast"), sharedLock("read")))
			c.OK(at(protocol.OpSubdocCounter, "a", 0, "n", "2"))
			c.OK(at(protocol.OpSubdocUpsert, "a", xattr, "by", `"ada"`))
			grow(c)
			c.Expect(protocol.StatusMultiPathFailure, halfBad)
			c.Expect(protocol.StatusForbidden, at(protocol.OpSubdocCounter, "read", 0, "n", "2"))
			require.Equal(t, "7", string(c.OK(at(protocol.OpSubdocGet, "read", 0, "n", "")).Value))
			require.Equal(t, "5", string(c.OK(at(protocol.OpSubdocCounter, "a", 0, "n", "2")).Value))
			c.OK(end)
		}
		require.Equal(t, `{"n":5}`, value(t, c, "a"))
		require.Equal(t, `"ada"`, string(c.OK(at(protocol.OpSubdocGet, "a", xattr, "by", "")).Value))
		requireExactCounts(t, n)
	})
}
