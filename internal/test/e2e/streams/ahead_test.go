package streams

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// The bucket's manifest keeps the collection, and yet the vbucket must replace it.
func TestManifestThatCatchesUpWithAVBucketWaitsForTransactions(t *testing.T) {
	t.Parallel()
	s := startAsReplica(t)
	s.manifest(1, shop(carts))
	s.consumer().add().give(marker(0, 2, protocol.MarkerMemory), event(1, createScope, "shop", 0, 0x20), event(2, begin, "baskets", 2, 0x20, 8))
	s.setState(document.Active)

	writer := s.admin(testbed.Features...)
	writer.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"k"}]}`))
	writer.OK(writer.Set(8, "k", "v"))
	s.kv.Post(testbed.Text(protocol.OpSetManifest, `{"uid":"2","scopes":[`+scope("_default", 0, defaultCollection)+","+shop(carts)+"]}"))
	testbed.Eventually(t, "the change waits", func() bool { return writer.Stats("")["lock_waiters"] == "1" })
	writer.OK(&protocol.Packet{Opcode: protocol.OpTxnCommit})
	require.Equal(t, protocol.StatusOK, s.kv.Next().Status)
	s.kv.Expect(protocol.StatusNotFound, s.kv.Get(8, "k"))
}
