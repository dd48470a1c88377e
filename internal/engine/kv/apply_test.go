package kv

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// changes are the plain commands that can change a live document holding "1".
var changes = []Op{Set, Replace, Delete, Append, Prepend, Increment, Decrement, Touch, GetAndTouch}

func TestSetAndGet(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Value: []byte(`{}`), Datatype: document.JSON, Flags: 7, Expiry: 10})
	meta := document.Meta{
		CAS: firstCAS, Seqno: 1, Revision: 1, Flags: 7, Expiry: epoch + 10, Datatype: document.JSON, State: document.Live,
	}
	require.Equal(t, document.Item{Meta: meta, Collection: 8, Key: []byte("key"), Xattrs: []byte{}, Value: []byte(`{}`)}, s.item)
	require.Equal(t, document.UUID(0xabc), s.res.UUID)

	require.Equal(t, `{}`, s.ok(Command{Op: Get}))
	require.Equal(t, meta, s.res.Meta)
	s.res.Value[0] = '!'
	s.holds(`live {}`)
	require.Empty(t, s.ok(Command{Op: GetMeta}))
	require.Equal(t, meta, s.res.Meta)

	s.ok(store(Replace, "text"))
	require.Equal(t, document.Meta{CAS: firstCAS + 1, Seqno: 2, Revision: 2, State: document.Live}, s.item.Meta)
	s.gets(protocol.StatusExists, store(Add, "other"))
	s.holds("live text")
}

func TestWithoutADocument(t *testing.T) {
	histories := map[string]func(*slot){
		"absent":  func(*slot) {},
		"deleted": func(s *slot) { s.ok(store(Set, "1")); s.ok(Command{Op: Delete}) },
		"due":     func(s *slot) { s.ok(Command{Op: Set, Value: []byte("1"), Expiry: 1}); s.wait(2) },
	}
	for name, history := range histories {
		t.Run(name, func(t *testing.T) {
			s := newSlot(t)
			history(s)
			for _, op := range []Op{Get, Replace, Delete, Touch, GetAndTouch, GetAndLock, Unlock} {
				s.gets(protocol.StatusNotFound, store(op, "2"))
			}
			s.gets(protocol.StatusNotStored, store(Append, "2"))
			s.gets(protocol.StatusNotStored, store(Prepend, "2"))
			s.gets(protocol.StatusNotFound, Command{Op: Set, CAS: max(s.item.CAS, 1)})
			s.gets(protocol.StatusNotFound, Command{Op: Increment, Expiry: NoCreate})

			revision := s.item.Revision
			s.ok(store(Add, "2"))
			s.holds("live 2")
			require.Equal(t, revision+1, s.item.Revision)
		})
	}
}

func TestDelete(t *testing.T) {
	s := newSlot(t)
	s.gets(protocol.StatusNotFound, Command{Op: GetMeta})
	s.ok(Command{Op: Set, Value: []byte("1"), Datatype: document.JSON, Flags: 7, Expiry: 100})
	s.wait(5)
	s.ok(Command{Op: Delete})
	s.holds("deleted")
	s.ok(Command{Op: GetMeta})
	require.Equal(t, document.Meta{CAS: firstCAS + 5e9, Seqno: 2, Revision: 2, Expiry: epoch + 5, State: document.Deleted}, s.res.Meta)
}

func TestCAS(t *testing.T) {
	for _, op := range changes {
		s, cmd := slotWith(t, "1"), store(op, "2")
		cmd.CAS, cmd.Expiry = firstCAS+1, 100
		s.gets(protocol.StatusExists, cmd)
		cmd.CAS = firstCAS
		s.ok(cmd)
		require.Equal(t, firstCAS+1, s.item.CAS)
	}
}

func TestLockHoldsOffWriters(t *testing.T) {
	for _, op := range changes {
		s, cmd := slotWith(t, "1"), store(op, "2")
		s.ok(Command{Op: GetAndLock})
		for _, cmd.CAS = range []document.CAS{0, firstCAS, document.LockedCAS} {
			s.gets(protocol.StatusLocked, cmd)
		}
		cmd.CAS, cmd.Expiry = s.env.Lock, 100
		s.ok(cmd)
		require.Greater(t, s.item.CAS, cmd.CAS)
	}
}

func TestLockAndUnlock(t *testing.T) {
	s := slotWith(t, "1")
	s.gets(protocol.StatusNotLocked, Command{Op: Unlock, CAS: firstCAS})
	require.Equal(t, "1", s.ok(Command{Op: GetAndLock}))
	require.Equal(t, firstCAS+1, s.res.CAS)
	require.False(t, s.res.Changed)

	for _, op := range []Op{Get, GetMeta} {
		s.ok(Command{Op: op})
		require.Equal(t, document.LockedCAS, s.res.CAS)
	}
	s.gets(protocol.StatusLocked, Command{Op: GetAndLock, CAS: firstCAS + 1})
	s.gets(protocol.StatusExists, store(Add, "2"))
	s.gets(protocol.StatusLocked, Command{Op: Unlock, CAS: firstCAS})
	s.ok(Command{Op: Unlock, CAS: firstCAS + 1})
	s.ok(Command{Op: Get})
	require.Equal(t, firstCAS, s.res.CAS)

	for sent, want := range map[uint32]int{0: 15, 1: 1, 30: 30, 31: 15} {
		require.Equal(t, time.Duration(want)*time.Second, LockTime(&Command{Expiry: sent}))
	}
}

func TestExpiry(t *testing.T) {
	const month = 2592000
	for _, c := range []struct {
		sent   uint32
		maxTTL document.Seconds
		want   document.Time
	}{
		{0, 0, 0},
		{10, 0, epoch + 10},
		{month, 0, epoch + month},
		{month + 1, 0, month + 1},
		{uint32(epoch) + 99, 0, epoch + 99},
		{0, 60, epoch + 60},
		{10, 60, epoch + 10},
		{61, 60, epoch + 60},
		{uint32(epoch) + 99, 60, epoch + 60},
		{0, math.MaxUint32, math.MaxUint32},
	} {
		for _, op := range []Op{Set, Add, Increment, Replace, Touch, GetAndTouch} {
			s := newSlot(t)
			if op == Replace || op == Touch || op == GetAndTouch {
				s.ok(Command{Op: Set, Expiry: 5})
			}
			s.env.MaxTTL = c.maxTTL
			s.ok(Command{Op: op, Expiry: c.sent})
			require.Equal(t, c.want, s.item.Expiry, "op %d, %+v", op, c)
		}
	}
}

func TestDocumentLivesThroughItsLastSecond(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Value: []byte("v"), Expiry: 10})
	s.wait(10)
	require.Equal(t, "v", s.ok(Command{Op: Get}))
	s.wait(1)
	s.gets(protocol.StatusNotFound, Command{Op: Get})
	s.ok(Command{Op: GetMeta})
	require.Equal(t, document.Expired, s.res.State)
}

func TestPreserveExpiry(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Expiry: 100, PreserveExpiry: true})
	require.Equal(t, epoch+100, s.item.Expiry, "a new document has nothing to preserve")
	s.wait(10)
	s.ok(Command{Op: Replace, Expiry: 5, PreserveExpiry: true})
	require.Equal(t, epoch+100, s.item.Expiry)
	s.env.MaxTTL = 20
	s.ok(Command{Op: Set, PreserveExpiry: true})
	require.Equal(t, epoch+30, s.item.Expiry)
}

func TestPartialChangesKeepTheRest(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Value: []byte("1"), Datatype: document.JSON, Flags: 7, Expiry: 100})
	s.ok(Command{Op: Increment, Delta: 1, Expiry: 5})
	s.ok(store(Append, "]"))
	require.Zero(t, s.item.Datatype)
	s.ok(store(Prepend, "["))
	require.Equal(t, document.JSON, s.item.Datatype)
	require.Equal(t, epoch+100, s.item.Expiry)

	require.Empty(t, s.ok(Command{Op: Touch}))
	require.Equal(t, "[2]", s.ok(Command{Op: GetAndTouch}))
	s.holds("live [2]")
	require.Equal(t, uint32(7), s.item.Flags)
}

func TestCounters(t *testing.T) {
	s := newSlot(t)
	count := func(op Op, delta uint64) uint64 {
		return binary.BigEndian.Uint64([]byte(s.ok(Command{Op: op, Delta: delta, Initial: 10})))
	}
	require.Equal(t, uint64(10), count(Decrement, 3), "the delta does not apply to the initial value")
	require.Equal(t, uint64(15), count(Increment, 5))
	s.holds("live 15")
	require.Equal(t, document.JSON, s.item.Datatype)
	require.Equal(t, uint64(0), count(Decrement, 16))
	require.Equal(t, uint64(math.MaxUint64), count(Increment, math.MaxUint64))
	require.Equal(t, uint64(1), count(Increment, 2))

	s.ok(store(Set, "41 \r\n"))
	require.Equal(t, uint64(42), count(Increment, 1))
	for _, value := range []string{"", "x", "-1", "1.0", `"1"`, "18446744073709551616"} {
		s.ok(store(Set, value))
		s.gets(protocol.StatusBadCounter, Command{Op: Increment, Delta: 1})
	}
}

func TestPlainCommandsAndXattrs(t *testing.T) {
	for op, want := range map[Op]string{
		Set: "live _s=2 5", Replace: "live _s=2 5", Delete: "deleted _s=2",
		Append: "live u=1 _s=2 15", Increment: "live u=1 _s=2 1", Touch: "live u=1 _s=2 1",
	} {
		s := slotWith(t, "1")
		s.mutate(0, 0, "upsert/x u 1", "upsert/x _s 2")
		s.ok(store(op, "5"))
		s.holds(want)
	}
}

func TestSizeLimits(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Value: make([]byte, document.MaxValueSize)})
	require.Equal(t, protocol.StatusTooBig, s.run(store(Append, "x")))
	require.Equal(t, protocol.StatusTooBig, s.run(Command{Op: Set, Value: make([]byte, document.MaxValueSize+1)}))

	// User xattrs share the body's room; system xattrs have their own.
	require.Equal(t, "03", s.mutate(0, 0, "upsert/x u 1"))
	fill := `"` + strings.Repeat("x", document.MaxSystemXattrSize-len(`....._s.""`)) + `"`
	require.Equal(t, "00", s.mutate(0, 0, "upsert/x _s "+fill))
	require.Len(t, s.item.Xattrs, document.MaxSystemXattrSize)
	require.Equal(t, "03", s.mutate(0, 0, "upsert/x _t 1"))

	require.Equal(t, "03", s.lookup(0, "getdoc", "getdoc"))
}

func TestCheckKey(t *testing.T) {
	for _, c := range []struct {
		collection document.CollectionID
		size       int
		ok         bool
	}{{0, 0, false}, {0, 1, true}, {0, 250, true}, {0, 251, false}, {8, 246, true}, {8, 247, false}, {1, 1, false}, {7, 1, false}} {
		want := protocol.StatusInvalid
		if c.ok {
			want = protocol.StatusOK
		}
		require.Equal(t, want, protocol.StatusOf(CheckKey(c.collection, make([]byte, c.size))), "%+v", c)
	}
}

func TestDatatypeOf(t *testing.T) {
	for value, want := range map[string]document.Datatype{`{"a":1}`: document.JSON, "12": document.JSON, "": 0, "text": 0, "\"\xff\"": 0} {
		require.Equal(t, want, DatatypeOf([]byte(value)), "%q", value)
	}
}

func TestPlainPathsDoNotAllocate(t *testing.T) {
	s := slotWith(t, `{"a":[1,2,3]}`)
	due := s.item
	due.Expiry = 1
	for name, item := range map[string]document.Item{"live": s.item, "absent": {}, "due": due} {
		for _, op := range []Op{Get, GetMeta, Set, Add, Replace, Delete, Touch} {
			allocations := testing.AllocsPerRun(10, func() {
				// These are locals, so that any of them escaping would count.
				cmd := Command{Op: op, Key: s.item.Key, Value: s.item.Value, Datatype: DatatypeOf(s.item.Value)}
				cur, env, res := item, s.env, s.res
				Apply(&cmd, &cur, &env, &res)
				s.res = res
			})
			require.Zero(t, allocations, "op %d on a %s item", op, name)
		}
	}
}

func TestTouchWithTheSameExpiryChangesNothing(t *testing.T) {
	for op, body := range map[Op]string{Touch: "", GetAndTouch: "1"} {
		s := slotWith(t, "1")
		for _, step := range []struct {
			expiry  uint32
			changed bool
		}{{0, false}, {100, true}, {100, false}, {uint32(epoch) + 100, false}, {0, true}} {
			require.Equal(t, body, s.ok(Command{Op: op, Expiry: step.expiry}))
			require.Equal(t, step.changed, s.res.Changed)
			require.Equal(t, s.item.Meta, s.res.Meta)
		}
		s.ok(Command{Op: GetAndLock})
		s.gets(protocol.StatusLocked, Command{Op: op})
	}
}

func TestGetMetaTellsOfXattrs(t *testing.T) {
	s := slotWith(t, "{}")
	is := func(op Op, want document.Datatype) {
		t.Helper()
		s.ok(Command{Op: op})
		require.Equal(t, want, s.res.Datatype)
	}
	is(GetMeta, document.JSON)
	require.Equal(t, "00", s.mutate(0, 0, "upsert/x _sync 1"))
	is(GetMeta, document.JSON|document.Xattr)
	is(Get, document.JSON)
	s.ok(Command{Op: Delete})
	is(GetMeta, document.Xattr)
}
