package sdk

import (
	"fmt"
	"hash/crc32"
	"math/bits"
	"strconv"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func setXattr(path string, value any) gocb.MutateInSpec {
	return gocb.UpsertSpec(path, value, &gocb.UpsertSpecOptions{IsXattr: true, CreatePath: true})
}

// xattr returns an xattr of a document or a tombstone, or "" if it has none.
func xattr(t *testing.T, c *gocb.Collection, key, path string) string {
	t.Helper()
	var opts gocb.LookupInOptions
	opts.Internal.DocFlags = gocb.SubdocDocFlagAccessDeleted
	r := must(c.LookupIn(key, lookups{gocb.GetSpec(path, &gocb.GetSpecOptions{IsXattr: true})}, &opts))(t)
	if !r.Exists(0) {
		require.ErrorIs(t, r.ContentAt(0, new(any)), gocb.ErrPathNotFound)
		return ""
	}
	return field(t, r, 0)
}

func withFlags(flags gocb.SubdocDocFlag, semantic gocb.StoreSemantics) *gocb.MutateInOptions {
	opts := &gocb.MutateInOptions{StoreSemantic: semantic}
	opts.Internal.DocFlags = flags
	return opts
}

func TestXattrs(t *testing.T) {
	t.Parallel()
	a := start(t)
	c := a.carts
	for _, key := range []string{"kept", "replaced", "removed"} {
		put(t, c, key, `{}`)
		must(c.MutateIn(key, edits{setXattr("user.a", 1), setXattr("_system", 2), gocb.UpsertSpec("b", 3, nil)}, nil))(t)
	}
	put(t, c, "replaced", "4")
	must(c.Remove("removed", nil))(t)
	c = a.restart(t).carts

	require.Equal(t, `{"b":3}`, body(t, c, "kept"))
	require.JSONEq(t, `["user","_system"]`, xattr(t, c, "kept", "$XTOC"))
	for key, user := range map[string]string{"kept": `{"a":1}`, "replaced": "", "removed": ""} {
		require.Equal(t, user, xattr(t, c, key, "user"), key)
		require.Equal(t, "2", xattr(t, c, key, "_system"), key)
	}
	require.ErrorContains(t, failure(c.MutateIn("kept", edits{setXattr("$document.flags", 1)}, nil)), "SUBDOC_XATTR_CANT_MODIFY_VATTR")
	require.ErrorContains(t, failure(c.MutateIn("kept", edits{setXattr("m", gocb.MutationMacro(`"${Mutation.x}"`))}, nil)), "unknown xattr macro")
	require.ErrorContains(t, failure(c.MutateIn("kept", edits{setXattr("sixteen_letters_", 1)}, nil)), "1 to 15")
	r := must(c.LookupIn("kept", lookups{gocb.GetSpec("$unknown", &gocb.GetSpecOptions{IsXattr: true})}, nil))(t)
	require.ErrorContains(t, r.ContentAt(0, new(any)), "unknown virtual")
}

func TestVirtualXattrsAndMacros(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	before := time.Now().Unix()
	r := must(c.MutateIn("k", edits{
		setXattr("m.cas", gocb.MutationMacroCAS), setXattr("m.seqno", gocb.MutationMacroSeqNo),
		setXattr("m.crc", gocb.MutationMacroValueCRC32c), gocb.UpsertSpec("a", 1, nil),
	}, &gocb.MutateInOptions{StoreSemantic: gocb.StoreSemanticsInsert}))(t)
	seqno := fmt.Sprintf(`"0x%016x"`, r.MutationToken().SequenceNumber())
	crc := fmt.Sprintf(`"0x%08x"`, crc32.Checksum([]byte(`{"a":1}`), crc32.MakeTable(crc32.Castagnoli)))
	for path, want := range map[string]string{
		"m.cas":   fmt.Sprintf(`"0x%016x"`, bits.ReverseBytes64(uint64(r.Cas()))),
		"m.seqno": seqno,
		"m.crc":   crc,

		"$document.CAS":          fmt.Sprintf(`"0x%016x"`, r.Cas()),
		"$document.seqno":        seqno,
		"$document.value_crc32c": crc,
		"$document.value_bytes":  "7",
		"$document.datatype":     `["json","xattr"]`,
		"$document.deleted":      "false",
	} {
		require.Equal(t, want, xattr(t, c, "k", path), path)
	}
	now := must(strconv.ParseInt(must(strconv.Unquote(xattr(t, c, "k", "$vbucket.HLC.now")))(t), 10, 64))(t)
	require.GreaterOrEqual(t, now, before)
	require.LessOrEqual(t, now, time.Now().Unix())
}

func TestCreateAsDeletedAndRevive(t *testing.T) {
	t.Parallel()
	a := start(t)
	c := a.carts
	const revive = gocb.SubdocDocFlagAccessDeleted | 0x10 // which the SDK names only for its transactions
	staging := withFlags(gocb.SubdocDocFlagAccessDeleted|gocb.SubdocDocFlagCreateAsDeleted, gocb.StoreSemanticsInsert)
	must(c.MutateIn("k", edits{setXattr("staged", 1)}, staging))(t)
	c = a.restart(t).carts
	require.ErrorIs(t, failure(c.Get("k", nil)), gocb.ErrDocumentNotFound)
	require.Equal(t, "true", xattr(t, c, "k", "$document.deleted"))

	reviving := edits{gocb.ReplaceSpec("", object{"a": 1}, nil)}
	must(c.MutateIn("k", reviving, withFlags(revive, gocb.StoreSemanticsReplace)))(t)
	require.Equal(t, `{"a":1}`, body(t, c, "k"))
	require.Equal(t, "1", xattr(t, c, "k", "staged"))
	require.ErrorContains(t, failure(c.MutateIn("k", reviving, withFlags(revive, gocb.StoreSemanticsReplace))), "cannot be revived")
}

// The replica follows over TLS, as a reader. The SDK reads it by its replica reads.
func TestXattrsReplicateOverTLS(t *testing.T) {
	t.Parallel()
	certificate := testbed.NewCertificate(t)
	source := attach(t, testbed.Serve(t, testbed.DefaultBucket+certificate.HCL()+users))
	put(t, source.carts, "k", `{"a":1}`)
	must(source.carts.MutateIn("k", edits{setXattr("user", 2)}, nil))(t)
	staging := withFlags(gocb.SubdocDocFlagAccessDeleted|gocb.SubdocDocFlagCreateAsDeleted, gocb.StoreSemanticsInsert)
	must(source.carts.MutateIn("staged", edits{setXattr("user", 3)}, staging))(t)

	replica := attach(t, testbed.Serve(t, fmt.Sprintf(`
bucket "default" {
  vbuckets = 8
  replica_of {
    address  = %q
    user     = "reader"
    password = "reader-secret"
    tls      = true
    ca_file  = %q
  }
}`, source.KVTLS, certificate.CertFile)))
	var opts gocb.LookupInAnyReplicaOptions
	opts.Internal.DocFlags = gocb.SubdocDocFlagAccessDeleted
	for key, want := range map[string]string{"k": "2", "staged": "3"} {
		testbed.Eventually(t, "the replica has the xattr of "+key, func() bool {
			r, err := replica.carts.LookupInAnyReplica(key, lookups{gocb.GetSpec("user", &gocb.GetSpecOptions{IsXattr: true})}, &opts)
			return err == nil && r.Exists(0) && r.IsReplica() && field(t, r.LookupInResult, 0) == want
		})
	}
	var got object
	require.NoError(t, must(replica.carts.GetAnyReplica("k", nil))(t).Content(&got))
	require.Equal(t, object{"a": 1.0}, got)
	// Any other command is told that the vbucket is elsewhere, which the SDK retries.
	require.ErrorIs(t, failure(replica.carts.Upsert("k", 2, &gocb.UpsertOptions{Timeout: 300 * time.Millisecond})), gocb.ErrTimeout)
}
