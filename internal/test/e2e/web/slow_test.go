package web

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func slowAfter(d time.Duration) func(*config.Config) {
	return func(cfg *config.Config) { cfg.Log.Slow = d }
}

// outwait lets a command wait for a transaction until that runs out of time.
func (c caller) outwait(command func()) {
	c.Connect().OK(testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":250,"locks":[{"collection":"8"}]}`))
	command()
}

func TestSlowCommandsAreLoggedAtEveryDoor(t *testing.T) {
	c := start(t, slowAfter(time.Nanosecond))
	ordered, unordered := c.Connect(), c.Connect(protocol.FeatureUnordered)
	for name, command := range map[string]func(){
		"get":       func() { ordered.Do(ordered.Get(testbed.Carts, "secret")) },
		"set":       func() { unordered.OK(unordered.Set(testbed.Carts, "secret", "secret")) },
		"txn_begin": func() { c.lockCarts().OK(testbed.Text(protocol.OpTxnRevert, "")) },
		"delete":    func() { c.do("DELETE "+carts+"secret", "") },
	} {
		// It has waited, unless this machine stalled. Then it is tried again.
		line := regexp.MustCompile(`\[WARN\] +slow operation: command=` + name + ` bucket=default duration_ms=\d{3,} peer=127.0.0.1:\d+`)
		testbed.Eventually(t, "the log has a slow "+name, func() bool {
			c.outwait(command)
			return line.MatchString(c.Log.String())
		})
	}
	require.NotContains(t, c.Log.String(), "secret")
}

func TestSlowLogIsBounded(t *testing.T) {
	c, began := start(t, slowAfter(time.Nanosecond)), time.Now()
	kv := c.Connect()
	for range 2000 {
		kv.Do(kv.Get(testbed.Carts, "k"))
	}
	c.Stop()
	lines := strings.Count(c.Log.String(), "slow operation")
	require.NotZero(t, lines)
	require.LessOrEqual(t, lines, 10*(1+int(time.Since(began).Seconds())))
}

func TestNothingIsLoggedBelowTheThreshold(t *testing.T) {
	for _, threshold := range []time.Duration{0, time.Hour} {
		c := start(t, slowAfter(threshold))
		kv := c.Connect()
		c.outwait(func() { kv.Do(kv.Get(testbed.Carts, "k")) })
		c.expect(201, "PUT "+carts+"k", "1")
		c.Stop()
		require.NotContains(t, c.Log.String(), "slow operation")
	}
}
