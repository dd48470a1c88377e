package transactions

import (
	"io"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
)

// onLine calls a function when the daemon logs a line with some text.
type onLine struct {
	text string
	call func()
}

func (o onLine) Write(b []byte) (int, error) {
	if strings.Contains(string(b), o.text) {
		o.call()
	}
	return len(b), nil
}

func TestOtherKeysAreServedWhileRecoveredScopesRevert(t *testing.T) {
	n, disk := startGated(t)
	first, second := connect(n), connect(n)
	put(first, "a", "old", "b", "old", "read", "old", "other", "old")
	// The two share a lock, which Chromium would take back as exclusive for both.
	first.OK(begin(keyLock("a"), sharedLock("read")))
	put(first, "a", ballast)
	second.OK(begin(keyLock("b"), sharedLock("read")))
	put(second, "b", ballast)
	require.NoError(t, n.Default().VBuckets.Sync())
	unfinished, err := undo.Records(n.Default().Store)
	require.NoError(t, err)
	require.Len(t, unfinished, 2)

	// No revert can end until the gate opens.
	n.Options.Log = hclog.New(&hclog.LoggerOptions{Output: io.MultiWriter(n.Log, onLine{"reverting an unfinished transaction", disk.shut})})
	n.Crash()
	disk.awaitWaiter(t)
	// Chromium numbers scopes from zero again, so a new one can take over an old one's log.
	require.Greater(t, n.Default().Locks.NewOwner(), max(unfinished[0].ID, unfinished[1].ID))

	c, parked, waiter := connect(n), connect(n), connect(n)
	require.Equal(t, []string{"old", "old"}, []string{value(t, c, "other"), value(t, c, "read")})
	put(c, "other", "new")
	c.OK(begin(keyLock("other"), sharedLock("read")))
	require.Equal(t, "new", value(t, c, "other"))
	c.OK(commit())
	parked.Post(parked.Get(testbed.Carts, "a"))
	waiter.Post(begin(keyLock("b")))
	awaitStat(t, c, "parked_commands", 1)
	awaitStat(t, c, "lock_waiters", 1)

	disk.open()
	require.Equal(t, "old", short(parked.Next().Value))
	require.Equal(t, protocol.StatusOK, waiter.Next().Status)
	require.Equal(t, "old", value(t, waiter, "b"))
	waiter.OK(commit())
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}
