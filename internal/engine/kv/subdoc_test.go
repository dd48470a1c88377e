package kv

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/subdoc"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	multiLookup = protocol.OpSubdocLookup
	multiMutate = protocol.OpSubdocMutate
)

// refusal returns the status with which a request is refused, having checked
// that the refusal gives a cause.
func refusal(t *testing.T, cmd Command, opcode protocol.Opcode, extras, value []byte) protocol.Status {
	err := ParseSubdoc(&cmd, opcode, extras, value)
	if err != nil {
		var refusal *protocol.Error
		require.ErrorAs(t, err, &refusal)
		require.NotEmpty(t, refusal.Context)
	}
	return protocol.StatusOf(err)
}

func TestParseExtras(t *testing.T) {
	type fields struct {
		op            Op
		expiry, flags uint32
		doc           docFlags
		replica       bool
	}
	for _, c := range []struct {
		opcode        protocol.Opcode
		extras, value string
		want          fields
	}{
		{multiLookup, "", "\xc5\x00\x00\x01a", fields{op: Lookup}},
		{multiLookup, "\x24", "\xc5\x00\x00\x01a", fields{op: Lookup, doc: 0x24, replica: true}},
		{multiMutate, "", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{op: Mutate}},
		{multiMutate, "\x01", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{op: Mutate, doc: 1}},
		{multiMutate, "\x00\x00\x01\x00", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{op: Mutate, expiry: 256}},
		{multiMutate, "\x00\x00\x01\x00\x02", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{op: Mutate, expiry: 256, doc: 2}},
		{multiMutate, "\x00\x00\x00\x05\x00\x00\x00\x07", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{op: Mutate, expiry: 5, flags: 7}},
		{multiMutate, "\x00\x00\x00\x05\x00\x00\x00\x07\x04", "\xc9\x00\x00\x01\x00\x00\x00\x00a", fields{Mutate, 5, 7, 4, false}},
		{protocol.OpSubdocCount, "\x00\x01\x00\x04", "a", fields{op: Lookup, doc: 4}},
		{protocol.OpSubdocUpsert, "\x00\x01\x00", "a1", fields{op: Mutate}},
		{protocol.OpSubdocUpsert, "\x00\x01\x00\x00\x00\x00\x05\x01", "a1", fields{op: Mutate, expiry: 5, doc: 1}},
	} {
		cmd := Command{Expiry: 9, Flags: 9, Replica: true} // left by an earlier request
		require.NoError(t, ParseSubdoc(&cmd, c.opcode, []byte(c.extras), []byte(c.value)))
		require.Equal(t, c.want, fields{cmd.Op, cmd.Expiry, cmd.Flags, cmd.Subdoc.flags, cmd.Replica})
	}
}

func TestParseRefusesMalformedRequests(t *testing.T) {
	get, upsert := encode(multiLookup, "get a"), encode(multiMutate, "upsert a 1")
	for name, c := range map[string]struct {
		opcode protocol.Opcode
		extras string
		value  []byte
	}{
		"expiry in a lookup":        {multiLookup, "\x00\x00\x00\x00", get},
		"extras of no known size":   {multiMutate, "\x00\x00", upsert},
		"no path length":            {protocol.OpSubdocGet, "", []byte("a")},
		"user flags, single path":   {protocol.OpSubdocAdd, "\x00\x01\x00" + strings.Repeat("\x00", 8), []byte("a1")},
		"path beyond the value":     {protocol.OpSubdocGet, "\x00\x02\x00", []byte("a")},
		"value in a lookup":         {protocol.OpSubdocGet, "\x00\x01\x00", []byte("a1")},
		"header cut short":          {multiLookup, "", get[:3]},
		"value cut short":           {multiMutate, "", upsert[:len(upsert)-1]},
		"value of four gigabytes":   {multiMutate, "", []byte("\xc8\x00\x00\x01\xff\xff\xff\xffa1")},
		"upsert flag in a lookup":   {multiLookup, "\x01", get},
		"replica in a mutation":     {multiMutate, "\x20", upsert},
		"unknown document flag":     {multiMutate, "\x80", upsert},
		"insert and upsert":         {multiMutate, "\x03", upsert},
		"revive without access":     {multiMutate, "\x10", upsert},
		"revive, create as deleted": {multiMutate, "\x1c", upsert},
	} {
		require.Equal(t, protocol.StatusInvalid, refusal(t, Command{}, c.opcode, []byte(c.extras), c.value), name)
	}
	require.Equal(t, protocol.StatusInvalid, refusal(t, Command{CAS: 1}, multiMutate, []byte{byte(insertDoc)}, upsert))
	require.Equal(t, protocol.StatusUnknownCommand, refusal(t, Command{}, protocol.OpSubdocXattrToBody, nil, nil))
}

func TestParseChecksSpecs(t *testing.T) {
	check := func(want protocol.Status, opcode protocol.Opcode, specs ...string) {
		t.Helper()
		require.Equal(t, want, refusal(t, Command{}, opcode, nil, encode(opcode, specs...)), "%q", specs)
	}
	check(protocol.StatusOK, multiLookup, slices.Repeat([]string{"get a"}, 16)...)
	check(protocol.StatusBadCombination, multiLookup, slices.Repeat([]string{"get a"}, 17)...)
	check(protocol.StatusBadCombination, multiLookup)
	check(protocol.StatusBadCombination, multiLookup, "remove a")
	check(protocol.StatusBadCombination, multiMutate, "get a")
	check(protocol.StatusBadCombination, multiMutate, "deldoc", "upsert a 1")
	check(protocol.StatusBadXattrOrder, multiLookup, "get a", "get/x a")
	check(protocol.StatusBadXattrFlags, multiLookup, "get/b a")
	check(protocol.StatusBadXattrFlags, multiMutate, `upsert/xmb a "${Mutation.CAS}"`)
	check(protocol.StatusBadXattrFlags, multiMutate, `upsert/m a "${Mutation.CAS}"`)
	check(protocol.StatusBadXattrFlags, multiMutate, "tobody a")
	check(protocol.StatusUnknownMacro, multiMutate, `upsert/xm a "${Mutation.cas}"`)
	check(protocol.StatusVirtualXattrReadOnly, multiMutate, "upsert/x $document.flags 1")
	for _, text := range []string{"get", "get/p a", "get/? a", "getdoc a", "getdoc/x"} {
		check(protocol.StatusInvalid, multiLookup, text)
	}
	for _, text := range []string{"upsert - 1", "upsert a", "remove a 1", "deldoc - 1", "setdoc a 1"} {
		check(protocol.StatusInvalid, multiMutate, text)
	}
	for _, name := range []string{"", "[0]", ".a", "_", "$", "#a", "`a`", "\ta", "a\x00b", "a\xff", "sixteen_letters_"} {
		check(protocol.StatusBadXattr, multiLookup, "count/x "+name)
	}
	check(protocol.StatusOK, multiLookup, "get/x fifteen_letters.and.more", "get/x é]")

	err := ParseSubdoc(&Command{}, multiMutate, nil, encode(multiMutate, "upsert a 1", "counter n"))
	require.EqualError(t, err, "spec 1: operation 0xcf needs a value")
}

func TestLookup(t *testing.T) {
	require.Equal(t, "01", newSlot(t).lookup(accessDeleted, "get a"))

	s := slotWith(t, `{"a": [1, 2.0]}`)
	require.Equal(t, `00: 2.0 |  | 2 | 1 | {"a": [1, 2.0]}`, s.lookup(0, "get a[-1]", "exists a", "count a", "count", "getdoc"))
	require.Equal(t, "cc: !c0 | 1 | !c1 | !c2 | !c0", s.lookup(0, "get b", "get a[0]", "count a[0]", "get a..", "exists b"))
	require.Equal(t, firstCAS, s.res.CAS)

	s.lookup(0, "get a[0]", "get b")
	require.Equal(t, "\x00\x00\x00\x00\x00\x011\x00\xc0\x00\x00\x00\x00", string(s.res.Value))

	s.ok(store(Set, "text"))
	require.Equal(t, "cc: !c6 | text", s.lookup(0, "get a", "getdoc"))
}

func TestMutate(t *testing.T) {
	s := slotWith(t, `{"n": 9}`)
	require.Equal(t, "00: 1=10 | 3=-2", s.mutate(0, 0, "append/p l 1,2", "counter n 1", "remove l[0]", "counter l[0] -4"))
	require.Equal(t, "\x01\x00\x00\x00\x00\x00\x0210\x03\x00\x00\x00\x00\x00\x02-2", string(s.res.Value))
	s.holds(`live {"n": 10,"l":[-2]}`)

	require.Equal(t, "cc: 2!c9", s.mutate(0, 0, "upsert/x u 1", "counter n 1", "add l 0", "remove z"))
	s.holds(`live {"n": 10,"l":[-2]}`)

	require.Equal(t, "00", s.mutate(0, 0, "setdoc - text"))
	require.Zero(t, s.item.Datatype)
	require.Equal(t, "cc: 0!c6", s.mutate(0, 0, "upsert a 1"))
	require.Equal(t, "00", s.mutate(0, 0, "setdoc - []", "prepend - 2", "insert [0] 1", "unique - 3", "replace [1] 0"))
	s.holds("live [1,0,3]")
	require.Equal(t, document.JSON, s.item.Datatype)
}

func TestMutateCreates(t *testing.T) {
	for text, want := range map[string]string{
		"upsert a.b 1":   `live {"a":{"b":1}}`,
		"append - 1":     "live [1]",
		"insert [0] 1":   "live [1]",
		"setdoc - text":  "live text",
		"setdoc":         "live",
		"upsert/x u.v 1": `live u={"v":1} {}`,
	} {
		for _, flags := range []docFlags{upsertDoc, insertDoc} {
			s := newSlot(t)
			require.Equal(t, "01", s.mutate(0, 0, text))
			require.Equal(t, "01", s.mutate(upsertDoc, 5, text))
			require.Equal(t, "00", s.mutate(flags, 0, text))
			s.holds(want)
			require.Equal(t, "02", s.mutate(insertDoc, 0, text))
		}
	}
	s := newSlot(t)
	require.Equal(t, "cc: 0!c0", s.mutate(upsertDoc, 0, "replace a 1"))
	s.holds("absent")
}

func TestSubdocCASAndLock(t *testing.T) {
	s := slotWith(t, "{}")
	require.Equal(t, "02", s.mutate(0, firstCAS+1, "upsert a 1"))
	require.Equal(t, "00", s.mutate(0, firstCAS, "upsert a 1"))

	s.ok(Command{Op: GetAndLock})
	require.Equal(t, `00: "0xffffffffffffffff" | 1`, s.lookup(0, "get/x $document.CAS", "get a"))
	require.Equal(t, document.LockedCAS, s.res.CAS)
	require.Equal(t, "09", s.mutate(upsertDoc, 0, "upsert a 2"))
	require.Equal(t, "00", s.mutate(0, s.env.Lock, "upsert a 2"))
}

func TestMutateExpiryAndFlags(t *testing.T) {
	s := newSlot(t)
	run := func(extras string, preserve bool, wantExpiry document.Time, wantFlags uint32) {
		t.Helper()
		cmd := s.parse(multiMutate, []byte(extras), encode(multiMutate, "upsert a 1"))
		cmd.PreserveExpiry = preserve
		s.ok(cmd)
		require.Equal(t, wantExpiry, s.item.Expiry)
		require.Equal(t, wantFlags, s.item.Flags)
	}
	run("\x00\x00\x00\x64\x00\x00\x00\x07\x01", true, epoch+100, 7)
	run("\x00\x00\x00\x05\x01", true, epoch+100, 7)
	run("", false, 0, 7)
	s.env.MaxTTL = 60
	run("", true, epoch+60, 7)
	run("\x00\x00\x00\x64\x00\x00\x00\x00", false, epoch+60, 0)
}

func TestSinglePath(t *testing.T) {
	s := newSlot(t)
	single := func(opcode protocol.Opcode, flags pathFlags, path, value string, doc docFlags) Command {
		return s.parse(opcode, []byte{0, byte(len(path)), byte(flags), byte(doc)}, []byte(path+value))
	}
	require.Equal(t, "5", s.ok(single(protocol.OpSubdocCounter, 0, "a.n", "5", upsertDoc)))
	require.Empty(t, s.ok(single(protocol.OpSubdocUpsert, inXattr, "_s", "true", 0)))
	require.Equal(t, `{"n":5}`, s.ok(single(protocol.OpSubdocGet, 0, "a", "", 0)))
	require.Equal(t, "1", s.ok(single(protocol.OpSubdocCount, 0, "", "", 0)))
	s.gets(protocol.StatusPathNotFound, single(protocol.OpSubdocExists, 0, "b", "", 0))
	s.gets(protocol.StatusPathExists, single(protocol.OpSubdocAdd, 0, "a", "1", 0))

	s.ok(Command{Op: Delete})
	s.gets(protocol.StatusOKDeleted, single(protocol.OpSubdocGet, inXattr, "_s", "", accessDeleted))
	require.Equal(t, "true", string(s.res.Value))
}

func TestCommandSurvivesACopyOfItsValue(t *testing.T) {
	s := slotWith(t, "{}")
	wire := encode(multiMutate, "upsert a 1")
	cmd := s.parse(multiMutate, nil, wire)
	cmd.Value = slices.Clone(cmd.Value)
	clear(wire)
	s.ok(cmd)
	s.holds(`live {"a":1}`)
}

// Whatever ParseSubdoc accepts must leave a sound item, whatever the key held.
func FuzzSubdoc(f *testing.F) {
	f.Add(byte(multiLookup), []byte{4}, encode(multiLookup, "get/x $document.CAS", "count/x $XTOC", "get/x u.v", "exists a[0]", "getdoc"))
	f.Add(byte(multiMutate), []byte{1}, encode(multiMutate, `upsert/xm u.c "${Mutation.value_crc32c}"`, "remove/x _s", "append a 2,3"))
	f.Add(byte(multiMutate), []byte{0x14}, encode(multiMutate, "tobody/x u.v", `add/xm w "${$document}"`, "deldoc"))
	f.Add(byte(multiMutate), []byte{0x0e}, encode(multiMutate, "counter/xp n.m 1", "setdoc - x"))
	f.Add(byte(multiMutate), []byte{}, encode(multiMutate, "upsert/xb u.b \xff", "tobody/xb u.b"))
	f.Add(byte(protocol.OpSubdocInsert), []byte{0, 4, 0}, []byte("a[0]null"))
	f.Fuzz(func(t *testing.T, opcode byte, extras, value []byte) {
		var cmd Command
		if ParseSubdoc(&cmd, protocol.Opcode(opcode), extras, value) != nil {
			return
		}
		absent, live, deleted := newSlot(t), newSlot(t), newSlot(t)
		live.mutate(insertDoc, 0, `add/x u {"v":[1]}`, "add/x _s 1", "append a 1")
		deleted.mutate(insertDoc|createAsDeleted, 0, `add/x u {"v":[1]}`, "add/x _s 1")
		for _, s := range []*slot{absent, live, deleted} {
			s.run(cmd)
			require.Equal(t, DatatypeOf(s.item.Value), s.item.Datatype)
			require.True(t, s.item.State == document.Live || len(s.item.Value) == 0)
			_, _, err := document.SplitXattrs(s.item.Xattrs.AppendTo(nil))
			require.NoError(t, err)
			for name, value := range s.item.Xattrs.All() {
				require.True(t, subdoc.Valid(value), "xattr %s is %s", name, value)
			}
		}
	})
}
