package raftlog

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/crashfs"
)

// model is what a log should hold. A crash may bring back some of what was cut.
type model struct {
	hard HardState
	// entries[0] has only a position, which is that of the last reset.
	entries []entry
	cut     uint64
}

func (m model) last() uint64 { return m.entries[len(m.entries)-1].Index }

// step draws a change, and returns what the log is to hold after it.
func (m model) step(rng *rand.Rand) (model, func(*Log) error) {
	first, among := m.last()+1, func(least, most uint64) uint64 { return least + rng.Uint64N(most-least+1) }
	switch draw := rng.IntN(20); {
	case draw < 1:
		at := Position{among(m.hard.Commit+1, m.last()+5), m.hard.Term + 1}
		m = model{HardState{at.Term, 0, at.Index}, []entry{{Position: at}}, at.Index}
		return m, func(l *Log) error { return cmp.Or(l.Append(m.hard, nil), l.Reset(at)) }
	case draw < 5:
		m.cut = among(m.cut, m.hard.Commit)
		return m, func(l *Log) error { return l.Cut(m.cut) }
	case draw < 7:
		m.hard.Term, m.hard.Vote = m.hard.Term+1, rng.Uint64()
		return m, func(l *Log) error { return write(l, m.hard, nil) }
	case draw < 11:
		m.hard.Term, first = m.hard.Term+1, among(m.hard.Commit+1, first)
	}
	added := run(first, first+rng.Uint64N(4), m.hard.Term, rng.IntN(400))
	m.entries = slices.Concat(m.entries[:first-m.entries[0].Index], added)
	m.hard.Commit = among(m.hard.Commit, max(m.hard.Commit, first-1))
	return m, func(l *Log) error { return write(l, m.hard, added) }
}

func (m model) matches(t *testing.T, l *Log) bool {
	base, start := l.Base(), m.entries[0].Index
	return l.Member() == member && l.HardState() == m.hard && start <= base.Index && base.Index <= m.cut &&
		m.entries[base.Index-start].Position == base && slices.Equal(m.entries[base.Index-start+1:], contents(t, l))
}

// The power fails at any write, or the process dies there, also while it opens the log.
func TestAChangeIsWholeOrAbsentAfterAnyCrash(t *testing.T) {
	var done, undone int
	for seed := range uint64(150) {
		rng, d := rand.New(rand.NewPCG(seed, 0)), crashfs.New()
		l, now := create(t, d), model{entries: []entry{{}}}
		for range 20 {
			d.FailAt(1+rng.IntN(25), crashfs.Failure(rng.IntN(2)))
			next, change := now.step(rng)
			for change(l) == nil {
				now = next
				require.True(t, now.matches(t, l), "seed %d", seed)
				next, change = now.step(rng)
			}
			for err := crashfs.ErrFailed; err != nil; {
				require.ErrorIs(t, err, crashfs.ErrFailed, "seed %d", seed)
				if d.Off() {
					d = d.Reboot(rng)
				}
				d.FailAt(rng.IntN(8), crashfs.Failure(rng.IntN(2)))
				l, err = open(d)
			}
			if now.matches(t, l) {
				undone++
			} else {
				now, done = next, done+1
				require.True(t, now.matches(t, l), "seed %d: the log is neither as before the change nor as after it", seed)
			}
		}
	}
	require.Positive(t, min(done, undone))
}
