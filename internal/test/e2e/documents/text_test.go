package documents

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestTextCommands(t *testing.T) {
	text := testbed.DialLines(t, testbed.Start(t).KV)
	for _, exchange := range [][2]string{
		{"set k 0 0 1 noreply|a|add k 0 0 1 noreply|b|get k|", "VALUE k 0 1|a|END|"},
		{"set k 0 -1 1|b|get k|", "STORED|END|"},
		{"set k 0 0 1|b|touch k -1|get k|touch k 0|", "STORED|TOUCHED|END|NOT_FOUND|"},
		{"replace k 0 0 1|x|append k 0 0 1|x|cas k 0 0 1 5|x|", "NOT_STORED|NOT_STORED|NOT_FOUND|"},
		{"add k 7 0 0||append k 0 0 1|2|prepend k 0 0 1|1|gat 100 k no k|", "STORED|STORED|STORED|VALUE k 7 2|12|VALUE k 7 2|12|END|"},
		{"incr k 8|decr k 99|incr no 1|cas k 0 0 1 0|x|", "20|0|NOT_FOUND|EXISTS|"},
		{"delete k|delete k|", "DELETED|NOT_FOUND|"},
		{"set k 0 0 1|ab|mn|", "CLIENT_ERROR bad data chunk|ERROR|MN|"},
		{"ms k 2 F3 T0 k Oa|hi|mg k s f t v|mg no v q|mg no k|mn|", "HD kk Oa|VA 2 s2 f3 t-1|hi|EN kno|MN|"},
		{"ms k 1 ME|x|ms k 1 MA q|!|ms k 1 C1|x|md k C1|mg aw== b k v|", "NS|EX|EX|VA 3 kaw== b|hi!|"},
		{"ma n|ma n N0 J5 v|ma n MD D2 v|ma k|", "NF|VA 1|5|VA 1|3|CLIENT_ERROR cannot increment or decrement non-numeric value|"},
		{"mg lease N30|mg lease N30|ms lease 1|x|mg lease N30|", "HD W|HD Z|HD|HD|"},
		{"mg k h|md k I|me k|", "CLIENT_ERROR invalid flag|CLIENT_ERROR invalid or duplicate flag|ERROR|"},
		{"verbosity 1|flush_all|get k n|", "OK|OK|END|"},
	} {
		text.Expect(exchange[0], exchange[1])
	}
	text.Post("mn|quit|set k 0 0 1|x|")
	require.Equal(t, "MN|", text.Rest())
}

func TestTextAndBinaryShareDocuments(t *testing.T) {
	n := testbed.Start(t)
	text, c := testbed.DialLines(t, n.KV), n.Connect()
	c.OK(c.Set(carts, "k", "elsewhere"))
	text.Expect(`get k|set k 7 100 7|{"a":1}|`, "END|STORED|")
	r := c.OK(c.Get(0, "k"))
	require.Equal(t, u32(7), r.Extras)
	require.EqualValues(t, document.JSON, r.Datatype)
	text.Expect("gets k|", fmt.Sprintf(`VALUE k 7 7 %d|{"a":1}|END|`, r.CAS))

	locked := c.OK(c.Keyed(protocol.OpGetAndLock, 0, "k"))
	require.Regexp(t, `^SERVER_ERROR .*locked[^|]*\|$`, text.Do("set k 0 0 1|x|"))
	c.OK(withCAS(c.Keyed(protocol.OpUnlock, 0, "k"), locked.CAS))

	n.Advance(102 * time.Second)
	text.Expect("get k|flush_all|", "END|OK|")
	c.OK(c.Get(carts, "k"))
}

func TestTextValuesAtTheLimit(t *testing.T) {
	text := testbed.DialLines(t, testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].Memory = 256 << 20 }).KV)
	const tooLarge = "SERVER_ERROR object too large for cache|"
	largest := strings.Repeat("x", document.MaxValueSize)
	text.Expect(fmt.Sprintf("set k 0 0 3|old|replace k 0 0 %d|%s\nflush_all|get k|", len(largest)+10, largest), "STORED|"+tooLarge+"VALUE k 0 3|old|END|")
	text.Expect(fmt.Sprintf("set k 0 0 %d|%s|append k 0 0 1|x|", len(largest), largest), "STORED|"+tooLarge)
	text.Expect("get k no|mn|", fmt.Sprintf("VALUE k 0 %d|%s|END|MN|", len(largest), largest))
}

func TestTextKeepsItsOrderWhenKeysAreOnDisk(t *testing.T) {
	n := testbed.Start(t)
	var sets, commands, answers strings.Builder
	for i := range 600 {
		fmt.Fprintf(&sets, "set k%d 0 0 1 noreply|1|", i)
		fmt.Fprintf(&commands, "incr k%d %d|bogus|delete k%[1]d noreply|get k%[1]d k%[3]d|", i, i, i+1)
		if fmt.Fprintf(&answers, "%d|ERROR|", i+1); i < 599 {
			fmt.Fprintf(&answers, "VALUE k%d 0 1|1|", i+1)
		}
		answers.WriteString("END|")
	}
	testbed.DialLines(t, n.KV).Expect(sets.String(), "")
	n.Restart()
	testbed.DialLines(t, n.KV).Expect(commands.String(), answers.String())
}

func TestTextWaitsForATransaction(t *testing.T) {
	n := testbed.Start(t)
	text, tx, watcher := testbed.DialLines(t, n.KV), n.Connect(), n.Connect()
	tx.OK(testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":600000,"locks":[{"collection":"0","key":"k"}]}`))
	tx.OK(tx.Set(0, "k", "1"))
	text.Post("incr k 1|set after 0 0 1|x|")
	testbed.Eventually(t, "the command waits", func() bool { return stat(t, watcher, "parked_commands") == 1 })
	watcher.Expect(protocol.StatusNotFound, watcher.Get(0, "after"))
	tx.OK(&protocol.Packet{Opcode: protocol.OpTxnCommit})
	text.Expect("", "2|STORED|")
}

func TestTextHasAnAnonymousClientsRights(t *testing.T) {
	n := testbed.Start(t, func(cfg *config.Config) { cfg.Buckets[0].Flush = false })
	testbed.DialLines(t, n.KV).Expect("set k 0 0 1|x|flush_all|flush_all 1|mg k|", "STORED|"+strings.Repeat("CLIENT_ERROR flush_all not allowed|", 2)+"HD|")

	n.Options.Config.Buckets[0].Anonymous = false
	n.Restart()
	text := testbed.DialLines(t, n.KV)
	for _, command := range []string{"get k k|", "set k 0 0 1|y|", "mg k v|", "ma k|", "md k|", "stats|", "flush_all|"} {
		require.Regexp(t, `^CLIENT_ERROR unauthenticated[^|]*anonymous = true\|$`, text.Do(command))
	}
}

func TestAWebPageCannotPostCommands(t *testing.T) {
	n := testbed.Start(t)
	page := testbed.DialLines(t, n.KV)
	page.Post("POST / HTTP/1.1|Host: localhost|Content-Type: text/plain||set k 0 0 1|x|")
	require.Empty(t, page.Rest())
	testbed.DialLines(t, n.KV).Expect("get k|", "END|")
}
