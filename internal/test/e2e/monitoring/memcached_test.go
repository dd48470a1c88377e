package monitoring

import (
	"encoding/binary"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

type counts map[string]int

var memcachedCounts = strings.Fields(`cmd_get cmd_set cmd_touch cmd_flush get_hits get_misses delete_hits delete_misses incr_hits incr_misses
	decr_hits decr_misses touch_hits touch_misses cas_hits cas_misses cas_badval total_items curr_items`)

// tally holds a daemon's counts to the sum of what each piece of work should add.
type tally struct {
	t     *testing.T
	stats func(group string) map[string]string
	sum   counts
}

func (y tally) expect(work string, added counts) {
	y.t.Helper()
	stats := y.stats("")
	for _, name := range memcachedCounts {
		y.sum[name] += added[name]
		require.Equal(y.t, strconv.Itoa(y.sum[name]), stats[name], "%s after %s", name, work)
	}
}

func TestMemcachedCountsOfTextCommands(t *testing.T) {
	text := testbed.DialLines(t, testbed.Start(t).KV)
	y := tally{t, text.Stats, counts{}}
	run := func(commands string, added counts) {
		t.Helper()
		text.Do(commands)
		y.expect(commands, added)
	}
	run("set a 0 0 1|5|add b 0 0 1 noreply|x|ms c 1|x|", counts{"cmd_set": 3, "total_items": 3, "curr_items": 3})
	run("add a 0 0 1|x|replace no 0 0 1|x|append b 0 0 1|x|", counts{"cmd_set": 3, "total_items": 1})
	run("get a b no|gets a|mg a|mg no v q|", counts{"cmd_get": 6, "get_hits": 4, "get_misses": 2})
	run("touch a 100|gat 100 a b no|mg no T5|", counts{"cmd_touch": 5, "touch_hits": 3, "touch_misses": 2})
	run("incr a 1|ma a|incr no 1|incr b 1|", counts{"incr_hits": 2, "incr_misses": 1})
	run("decr a 1|decr no 1|ma no MD|", counts{"decr_hits": 1, "decr_misses": 2})
	cas := strings.Trim(text.Do("mg a c|"), "HD c|")
	y.expect("mg", counts{"cmd_get": 1, "get_hits": 1})
	run(strings.Repeat("cas a 0 0 1 "+cas+"|x|", 3)+"cas no 0 0 1 5|x|", counts{"cmd_set": 4, "cas_hits": 1, "cas_badval": 2, "cas_misses": 1, "total_items": 1})
	run("delete a|md b|delete a|", counts{"delete_hits": 2, "delete_misses": 1, "curr_items": -2})
	run("mg new N30|", counts{"cmd_get": 1, "get_misses": 1, "total_items": 1, "curr_items": 1})
	run("bogus|get|mn|", nil)
	run("flush_all|", counts{"cmd_flush": 1, "curr_items": -2})
}

func TestMemcachedCountsOfPackets(t *testing.T) {
	for _, features := range [][]protocol.Feature{nil, {protocol.FeatureUnordered}} {
		n := testbed.Start(t)
		c := n.Connect(features...)
		y := tally{t, n.Dial(wire.Options{}).Stats, counts{}}
		run := func(p *protocol.Packet, added counts) protocol.Packet {
			t.Helper()
			r := c.Do(p)
			c.OK(&protocol.Packet{Opcode: protocol.OpNoop})
			y.expect(fmt.Sprintf("%s of %q", p.Opcode, p.Key), added)
			return r
		}
		with := func(op protocol.Opcode, key string, extras []byte) *protocol.Packet {
			p := c.Keyed(op, testbed.Carts, key)
			p.Extras = extras
			return p
		}
		swap := func(key string, cas uint64) *protocol.Packet {
			p := c.Set(testbed.Carts, key, "7")
			p.CAS = cas
			return p
		}
		existing := binary.BigEndian.AppendUint32(protocol.AppendUint64s[uint64](nil, 1, 0), 0xffffffff)
		cas := run(testbed.Durable(swap("k", 0)), counts{"cmd_set": 1, "total_items": 1, "curr_items": 1}).CAS
		run(swap("k", cas), counts{"cmd_set": 1, "cas_hits": 1, "total_items": 1})
		run(swap("k", cas), counts{"cmd_set": 1, "cas_badval": 1})
		run(swap("no", cas), counts{"cmd_set": 1, "cas_misses": 1})
		for _, key := range [][2]string{{"k", "_hits"}, {"no", "_misses"}} {
			run(with(protocol.OpGet, key[0], nil), counts{"cmd_get": 1, "get" + key[1]: 1})
			run(with(protocol.OpTouch, key[0], make([]byte, 4)), counts{"cmd_touch": 1, "touch" + key[1]: 1})
			run(with(protocol.OpIncrement, key[0], existing), counts{"incr" + key[1]: 1})
			run(with(protocol.OpDecrement, key[0], existing), counts{"decr" + key[1]: 1})
		}
		run(with(protocol.OpDelete, "k", nil), counts{"delete_hits": 1, "curr_items": -1})
		run(with(protocol.OpDelete, "k", nil), counts{"delete_misses": 1})
		run(with(protocol.OpIncrement, "new", make([]byte, 20)), counts{"total_items": 1, "curr_items": 1})
		run(&protocol.Packet{Opcode: protocol.OpFlush}, counts{"cmd_flush": 1, "curr_items": -1})
	}
}

func TestMemcachedFiguresOfTheProcess(t *testing.T) {
	n := testbed.Start(t)
	const commands, answers = "set k 0 0 5|hello|get k|quit|", "STORED|VALUE k 0 5|hello|END|"
	size := func(text string) string { return strconv.Itoa(len(text) + strings.Count(text, "|")) }
	departed := testbed.DialLines(t, n.KV)
	departed.Post(commands)
	require.Equal(t, answers, departed.Rest())

	text := testbed.DialLines(t, n.KV)
	text.Post("stats|quit|")
	first := text.Rest()
	require.Contains(t, first, "|STAT bytes_read "+size(commands+"stats|quit|")+"|")
	require.Contains(t, first, "|STAT bytes_written "+size(answers)+"|")
	require.Contains(t, first, "|STAT total_connections 2|")
	require.Contains(t, first, fmt.Sprintf("|STAT threads %d|", runtime.GOMAXPROCS(0)))
	require.Regexp(t, `\|STAT rusage_user \d+\.\d{6}\|STAT rusage_system \d+\.\d{6}\|`, first)

	text, c := testbed.DialLines(t, n.KV), n.Dial(wire.Options{})
	require.Equal(t, slices.Sorted(maps.Keys(c.Stats(""))), slices.Sorted(maps.Keys(text.Stats(""))))
	for _, group := range []string{"settings", "items", "slabs"} {
		require.Equal(t, c.Stats(group), text.Stats(group))
	}
	require.Equal(t, c.Stats("")["max_connections"], text.Stats("settings")["maxconns"])
}
