package transactions

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
	"github.com/settee/settee/messages"
)

func TestRepeatedLocksCountOnce(t *testing.T) {
	n := testbed.Start(t)
	c := connect(n)
	repeated := []string{sharedLock("a"), keyLock("a"), sharedLock("b"), `{"collection":"8","start":"m","end":"p"}`, `{"collection":"8","start":"n","end":"r"}`}
	c.OK(begin(slices.Repeat(repeated, 100)...))
	report, err := actorkit.Ask(n.Default().Locks, &messages.ListLocks{Limit: 1})
	require.NoError(t, err)
	require.Len(t, report.Owners[0].Locks, 4, "two keys, a range and their collection")
	put(c, "a", "1", "m", "1", "q", "1")
	c.Expect(protocol.StatusForbidden, c.Set(testbed.Carts, "b", "1"))
	c.OK(commit())
}
