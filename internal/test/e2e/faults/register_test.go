package faults

import (
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
)

// pair is the values of two keys. No value is written twice.
type pair [2]int64

type action uint8

const (
	get action = iota
	set
	swap     // a replace with the CAS of the value in saw
	transact // reads both keys and writes both
	crash
)

// call is an operation on a pair, with its result.
type call struct {
	action  action
	key     int
	saw     pair
	wrote   int64
	durable bool
	// refused is set on a swap that met another CAS, and unanswered on a write
	// that may or may not have been made.
	refused, unanswered bool
}

// registers is a pair during one run of the daemon. kept says of each key that
// the value found after the crash is its last durable one, or a later one.
type registers struct {
	values pair
	kept   [2]bool
}

// runModel says what may happen between finding start and, after a crash, end.
func runModel(start, end pair) porcupine.Model {
	write := func(r registers, key int, c call, durable bool) registers {
		r.values[key], r.kept[key] = c.wrote, c.wrote == end[key] || (r.kept[key] && !durable)
		return r
	}
	step := func(r registers, c call) (registers, bool) {
		switch current := r.values[c.key] == c.saw[c.key]; {
		case c.action == crash:
			return r, r.kept[0] && r.kept[1]
		case c.action == get:
			return r, current
		case c.action == transact: // which nobody sees until it is durable
			return write(write(r, 0, c, true), 1, c, true), r.values == c.saw
		case c.refused:
			return r, !current
		default:
			return write(r, c.key, c, c.durable && !c.unanswered), c.action == set || current
		}
	}
	model := porcupine.NondeterministicModel{
		Init: func() []any { return []any{registers{start, [2]bool{start[0] == end[0], start[1] == end[1]}}} },
		Step: func(state, input, _ any) (next []any) {
			if r, ok := step(state.(registers), input.(call)); ok {
				next = append(next, r)
			}
			if input.(call).unanswered {
				next = append(next, state)
			}
			return next
		},
		Equal: func(a, b any) bool { return a == b },
	}
	return model.ToModel()
}

func TestRunModel(t *testing.T) {
	plain, durable := call{action: set, wrote: 3}, call{action: set, wrote: 3, durable: true}
	commit, doubtful := call{action: transact, saw: pair{1, 2}, wrote: 3}, call{action: transact, saw: pair{1, 2}, wrote: 3, unanswered: true}
	for name, c := range map[string]struct {
		calls []call
		end   pair
		legal bool
	}{
		"a plain write is lost":         {[]call{plain}, pair{1, 2}, true},
		"a durable write is kept":       {[]call{durable}, pair{3, 2}, true},
		"a durable write is lost":       {[]call{durable}, pair{1, 2}, false},
		"a read is stale":               {[]call{plain, {action: get, saw: pair{1}}}, pair{3, 2}, false},
		"a swap ignores its CAS":        {[]call{plain, {action: swap, saw: pair{1}, wrote: 4}}, pair{4, 2}, false},
		"a commit is lost":              {[]call{commit}, pair{1, 2}, false},
		"an unanswered commit is lost":  {[]call{doubtful}, pair{1, 2}, true},
		"an unanswered commit is kept":  {[]call{doubtful}, pair{3, 3}, true},
		"an unanswered commit is split": {[]call{doubtful}, pair{3, 2}, false},
		"a value comes from nowhere":    {nil, pair{9, 2}, false},
	} {
		var history []porcupine.Operation
		for i, input := range append(c.calls, call{action: crash}) {
			history = append(history, porcupine.Operation{Input: input, Call: int64(2 * i), Return: int64(2*i + 1)})
		}
		require.Equal(t, c.legal, porcupine.CheckOperations(runModel(pair{1, 2}, c.end), history), name)
	}
}
