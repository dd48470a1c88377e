package kv

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests send the flags and specs that the Go and C++ SDKs' client-side
// transactions send, with shorter values.

const (
	staging   = accessDeleted | createAsDeleted
	stageCRC  = `upsert/xm txn.op.crc32 "${Mutation.value_crc32c}"`
	readStage = "get/x txn.op.stgd"
)

func TestClientTransactionInserts(t *testing.T) {
	stage := []string{`upsert/xp txn {"op":{"type":"insert"}}`, `upsert/x txn.op.stgd {"a":1}`, stageCRC}
	s := newSlot(t)
	require.Equal(t, "cd", s.mutate(staging|insertDoc, 0, stage...))
	s.holds(`deleted txn={"op":{"type":"insert","stgd":{"a":1},"crc32":"0x00000000"}}`)
	require.Equal(t, "01", s.lookup(0, "getdoc"))

	// A rival is refused, and finds the staged insert.
	require.Equal(t, "02", s.mutate(staging|insertDoc, 0, stage...))
	require.Equal(t, `d3: {"a":1} | !c0 | `, s.lookup(accessDeleted, readStage, "get/x txn.op.bin", "getdoc"))

	// After a rollback, the rival stages over the tombstone with its CAS.
	require.Equal(t, "cd", s.mutate(accessDeleted, s.item.CAS, "upsert/x txn null", "remove/x txn"))
	s.holds("deleted")
	require.Equal(t, "02", s.mutate(staging|insertDoc, 0, stage...))
	require.Equal(t, "d3: !c0", s.lookup(accessDeleted, "get/x txn"))
	require.Equal(t, "cd", s.mutate(staging, s.res.CAS, stage...))

	// It commits in one of two ways, by the bucket's capabilities.
	staged, plain := s.item.CAS, *s
	plain.ok(store(Add, `{"a":1}`))
	plain.holds(`live {"a":1}`)
	commit := []string{"tobody/x txn.op.stgd", "remove/x txn"}
	require.Equal(t, "00", s.mutate(accessDeleted|reviveDoc, staged, commit...))
	s.holds(`live {"a":1}`)
	require.Equal(t, "02", s.mutate(accessDeleted|reviveDoc, staged, commit...), "a repeat is a CAS mismatch")
}

func TestClientTransactionReplaces(t *testing.T) {
	for _, commit := range [][]string{
		{"tobody/x txn.op.stgd", "remove/x txn"},
		{"upsert/x txn null", "remove/x txn", `setdoc - {"a":2}`},
	} {
		s := slotWith(t, "123456789")
		require.Equal(t, "00", s.mutate(accessDeleted, firstCAS, `upsert/xp txn {"op":{"stgd":{"a":2}},"restore":{}}`, stageCRC,
			`upsert/xm txn.restore.CAS "${$document.CAS}"`,
			`upsert/xm txn.restore.exptime "${$document.exptime}"`,
			`upsert/xm txn.restore.revid "${$document.revid}"`))
		require.Equal(t, `00: {"CAS":"0x17979cfe362a0000","exptime":0,"revid":"1"} | "0xe3069283" | "0xe3069283" | 123456789`,
			s.lookup(accessDeleted, "get/x txn.restore", "get/x txn.op.crc32", "get/x $document.value_crc32c", "getdoc"))
		require.Equal(t, "00", s.mutate(0, s.item.CAS, commit...))
		s.holds(`live {"a":2}`)
	}
}

func TestClientTransactionRecord(t *testing.T) {
	s := newSlot(t)
	begin := func(id string) string {
		return s.mutate(upsertDoc, 0, `add/xmp attempts.`+id+`.tst "${Mutation.CAS}"`, `add/xp attempts.`+id+`.st "PENDING"`, "setdoc - \x00")
	}
	require.Equal(t, "00", begin("a-1"))
	require.Equal(t, "cc: 0!c9", begin("a-1"))
	require.Equal(t, "00", begin("b-2"))
	commit := []string{`upsert/x attempts.a-1.st "COMMITTED"`, "add/x attempts.a-1.p 0"}
	require.Equal(t, "00", s.mutate(0, 0, commit...))
	require.Equal(t, "cc: 1!c9", s.mutate(0, 0, commit...))
	require.Equal(t, "00", s.mutate(0, 0, "remove/x attempts.a-1"))
	require.Equal(t, "cc: 0!c0", s.mutate(0, 0, commit...))
	require.Equal(t, `00: {"b-2":{"tst":"0x02002a36fe9c9717","st":"PENDING"}} | {"now":"1700000000","mode":"real"}`,
		s.lookup(0, "get/x attempts", "get/x $vbucket.HLC"))
}

// go-dcp keeps its checkpoint in an xattr of a document with an empty body.
func TestConnectorCheckpoint(t *testing.T) {
	s := newSlot(t)
	require.Equal(t, "01", s.lookup(0, "get/x cbgo"))
	require.Equal(t, "01", s.mutate(0, 0, `upsert/x cbgo {"seqno":1}`))
	s.ok(store(Set, ""))
	require.Equal(t, "00", s.mutate(0, 0, `upsert/x cbgo {"seqno":1}`))
	s.holds(`live cbgo={"seqno":1}`)
	require.Equal(t, `00: {"seqno":1}`, s.lookup(0, "get/x cbgo"))
}
