package kv

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

func TestXattrs(t *testing.T) {
	s := slotWith(t, "not JSON")
	require.Equal(t, "cc: 0!c0", s.mutate(0, 0, "upsert/x u.a 1"))
	require.Equal(t, "cc: 0!c0", s.mutate(0, 0, "remove/x u"))
	require.Equal(t, "cc: 0!c5", s.mutate(0, 0, "upsert/x u word"))
	require.Equal(t, "00: 2=3", s.mutate(0, 0, "upsert/xp u.`a.b` 1", "append/xp _l 1,2", "counter/x n\"` 3"))
	s.holds("live u={\"a.b\":1} _l=[1,2] n\"`=3 not JSON")
	require.Equal(t, "cc: 1 | 2 | 2 |  | !c0 | !c1", s.lookup(0,
		"get/x u.`a.b`", "get/x _l[-1]", "count/x _l", "exists/x u", "get/x v.a", "get/x u[0]"))

	require.Equal(t, "cc: 0!c9", s.mutate(0, 0, "add/x u 1"))
	require.Equal(t, "00", s.mutate(0, 0, "remove/x n\"`", "remove/x u.`a.b`", "replace/x _l[0] 0"))
	s.holds("live u={} _l=[0,2] not JSON")

	long := "fifteen_letters." + strings.Repeat("k", 1009)
	require.Equal(t, "cc: !c3", s.lookup(0, "get/x "+long))
	require.Equal(t, "cc: 0!c3", s.mutate(0, 0, "upsert/xp "+long+" 1"))
}

func TestBodySpecsAndXattrs(t *testing.T) {
	s := newSlot(t)
	s.mutate(upsertDoc, 0, "upsert/x u [ 1.0 ]", "upsert/x _s 2")
	require.Equal(t, "00", s.mutate(0, 0, "upsert a 1"))
	s.holds(`live u=[ 1.0 ] _s=2 {"a":1}`)
	require.Equal(t, "00", s.mutate(0, 0, "setdoc - text"))
	s.holds("live u=[ 1.0 ] _s=2 text")
	require.Equal(t, "cc: 0!c0", s.mutate(0, 0, "tobody/x u[1]"))
	require.Equal(t, "00", s.mutate(0, 0, "tobody/x u"))
	s.holds("live u=[ 1.0 ] _s=2 [ 1.0 ]")
	require.Equal(t, document.JSON, s.item.Datatype)
	require.Equal(t, "00", s.mutate(0, 0, "upsert/x _t 3", "upsert/x v 4", "deldoc"))
	s.holds("deleted _s=2 _t=3")
}

func TestBinaryXattrs(t *testing.T) {
	s := slotWith(t, "{}")
	require.Equal(t, "00", s.mutate(0, 0, "upsert/xpb u.a \x00\xff", "upsert/xb u.empty", `upsert/x u.text "AP8="`))
	require.Equal(t, "cc: \x00\xff | \"cb-content-base64-encoded:AP8=\" |  | !c1 | !c0",
		s.lookup(0, "get/xb u.a", "get/x u.a", "get/xb u.empty", "get/xb u.text", "get/xb u.absent"))
	require.Equal(t, "cc: 0!c1", s.mutate(0, 0, "tobody/xb u.text"))
	require.Equal(t, "00", s.mutate(0, 0, "tobody/xb u.a", "remove/xb u"))
	s.holds("live \x00\xff")
	require.Zero(t, s.item.Datatype)
}

func TestVirtualXattrs(t *testing.T) {
	s := newSlot(t)
	s.ok(Command{Op: Set, Value: []byte("123456789"), Datatype: document.JSON, Flags: 7, Expiry: 10})
	require.Equal(t, `00: {"CAS":"0x17979cfe362a0000","vbucket_uuid":"0x0000000000000abc","seqno":"0x0000000000000001",`+
		`"revid":"1","exptime":1700000010,"flags":7,"value_bytes":9,"value_crc32c":"0xe3069283","datatype":["json"],`+
		`"deleted":false,"last_modified":"1700000000"}`, s.lookup(0, "get/x $document"))
	s.wait(3)
	require.Equal(t, `cc: {"HLC":{"now":"1700000003","mode":"real"}} | "real" | [] | !c0 | !d1`,
		s.lookup(0, "get/x $vbucket", "get/x $vbucket.HLC.mode", "get/x $XTOC", "get/x $document.size", "get/x $other"))

	s.mutate(0, 0, `upsert/x u" 1`, "upsert/x _s 1")
	require.Equal(t, `00: ["u\"","_s"] | ["json","xattr"] | 9`, s.lookup(0, "get/x $XTOC", "get/x $document.datatype", "get/x $document.value_bytes"))
	s.ok(Command{Op: Delete})
	require.Equal(t, `cd: true | ["xattr"]`, s.lookup(accessDeleted, "get/x $document.deleted", "get/x $document.datatype"))
	s.ok(store(Set, "text"))
	require.Equal(t, `00: ["raw"]`, s.lookup(0, "get/x $document.datatype"))
}

func TestMacros(t *testing.T) {
	s := slotWith(t, "{}")
	require.Equal(t, "00", s.mutate(0, 0,
		`upsert/xm cas "${Mutation.CAS}"`, `append/xmp again "${Mutation.CAS}"`, `upsert/xm seqno "${Mutation.seqno}"`,
		`upsert/xm old "${$document.CAS}"`, `upsert/xm exp "${$document.exptime}"`, `upsert/x plain "${Mutation.CAS}"`))
	s.holds(`live cas="0x01002a36fe9c9717" again=["0x01002a36fe9c9717"] seqno="0x0000000000000002" ` +
		`old="0x17979cfe362a0000" exp=0 plain="${Mutation.CAS}" {}`)
	require.Equal(t, firstCAS+1, s.item.CAS)
	require.Equal(t, "cc: 0!d5", s.mutate(0, 0, `upsert/xm u "${$document.size}"`))

	s.env.Seqno = 0
	require.Equal(t, "83", s.mutate(0, 0, `upsert/xm u "${Mutation.seqno}"`))
	require.Contains(t, s.res.Err.Context, "inside a transaction")
}

func TestChecksumMacroIsOfTheNewBody(t *testing.T) {
	s := slotWith(t, "{}")
	require.Equal(t, "00: 0=1", s.mutate(0, 0, "counter/x n 1", `add/xm crc "${Mutation.value_crc32c}"`, "setdoc - 123456789"))
	s.holds(`live n=1 crc="0xe3069283" 123456789`)
	require.Equal(t, "00", s.mutate(0, 0, `add/xm _crc "${Mutation.value_crc32c}"`, "deldoc"))
	s.holds(`deleted _crc="0x00000000"`)
}

func TestTombstones(t *testing.T) {
	s := slotWith(t, "{}")
	s.mutate(0, 0, "upsert/x u 1", "upsert/x _s 2")
	require.Equal(t, "d6", s.mutate(accessDeleted|reviveDoc, 0, "upsert/x u 1"))
	s.ok(Command{Op: Delete})

	require.Equal(t, "01", s.lookup(0, "get/x _s"))
	require.Equal(t, "cd: 2 | ", s.lookup(accessDeleted, "get/x _s", "getdoc"))
	require.Equal(t, "d3: !c0 | !c6", s.lookup(accessDeleted, "get/x u", "get a"))
	require.Equal(t, s.item.CAS, s.res.CAS)

	require.Equal(t, "01", s.mutate(0, s.item.CAS, "upsert/x u 3"))
	require.Equal(t, "02", s.mutate(accessDeleted, firstCAS, "upsert/x u 3"))
	require.Equal(t, "cc: 0!c0", s.mutate(accessDeleted, 0, "remove/x u"))
	require.Equal(t, "cc: 0!c6", s.mutate(accessDeleted, 0, "upsert a 1"))
	require.Equal(t, "d7", s.mutate(accessDeleted, 0, "setdoc - {}"))
	s.wait(50)
	require.Equal(t, "cd", s.mutate(accessDeleted, s.item.CAS, "upsert/x u 3"))
	s.holds("deleted _s=2 u=3")
	require.Equal(t, epoch+50, s.item.Expiry, "the tombstone's age starts again")

	revived, recreated := *s, *s
	require.Equal(t, "00", revived.mutate(accessDeleted|reviveDoc, 0, "upsert a 1"))
	revived.holds(`live _s=2 u=3 {"a":1}`)
	require.Zero(t, revived.item.Expiry)
	require.Equal(t, "00", recreated.mutate(insertDoc, 0, "upsert a 1"))
	recreated.holds(`live {"a":1}`)
	require.Equal(t, document.Revision(5), recreated.item.Revision)
}

func TestDueDocumentIsATombstone(t *testing.T) {
	s := slotWith(t, "{}")
	s.mutate(0, 0, "upsert/x u 1", "upsert/x _s 2")
	s.ok(Command{Op: Touch, Expiry: 1})
	s.wait(2)
	require.Equal(t, "01", s.lookup(0, "getdoc"))
	require.Equal(t, `cd: ["_s"] | `, s.lookup(accessDeleted, "get/x $XTOC", "getdoc"))
	require.Equal(t, "cd", s.mutate(accessDeleted, s.res.CAS, "upsert/x v 3"))
	s.holds("deleted _s=2 v=3")
}

func TestCreateAsDeleted(t *testing.T) {
	s := newSlot(t)
	require.Equal(t, "01", s.mutate(createAsDeleted|accessDeleted, 0, "upsert/x u 1"))
	require.Equal(t, "d7", s.mutate(createAsDeleted|upsertDoc, 0, "setdoc - {}"))
	require.Equal(t, "cd", s.mutate(createAsDeleted|upsertDoc, 0, "upsert/x u 1"))
	require.Equal(t, "cd", s.mutate(createAsDeleted|upsertDoc, 0, "upsert/x v 2"))
	s.holds("deleted u=1 v=2")

	s.ok(store(Add, "{}"))
	require.Equal(t, "00", s.mutate(createAsDeleted|upsertDoc, 0, "upsert/x w 3"))
	s.holds("live w=3 {}")
}
