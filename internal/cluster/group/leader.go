package group

import "context"

// Leader is a member's tenure, with calls that wait. Each ends when the tenure does,
// at the latest. It is safe for concurrent use.
type Leader struct {
	*Tenure
	member *Member
}

// await runs a step of the core that answers with an index.
func (m *Member) await(step func(now Instant, done func(Index, error))) (Index, error) {
	type answer struct {
		index Index
		err   error
	}
	answered := make(chan answer, 1)
	m.do(func(now Instant) {
		if m.ctx.Err() != nil {
			answered <- answer{err: ErrEnded}
			return
		}
		step(now, func(index Index, err error) { answered <- answer{index, err} })
	})
	a := <-answered
	return a.index, a.err
}

// Begin starts a tenure, and returns when the store has all that was committed before it.
// The tenure ends with ctx at the latest, even if it has yet to begin and no tick comes.
func (m *Member) Begin(ctx context.Context) (*Leader, error) {
	l := &Leader{member: m}
	_, err := m.await(func(now Instant, done func(Index, error)) {
		l.Tenure = m.core.Begin(now, done)
		unwatch := context.AfterFunc(ctx, l.End)
		context.AfterFunc(l.Context(), func() { unwatch() })
	})
	return l, err
}

// Leased reports whether the leader may serve now.
func (l *Leader) Leased() bool { return l.LeasedAt(Now()) }

// Append returns once a batch is committed, and applied to this member's store.
func (l *Leader) Append(batch []byte) error {
	entries := batchEntries(batch, l.member.opts.Limits.Piece) // outside the lock, as it may be large
	_, err := l.member.await(func(now Instant, done func(Index, error)) { l.member.core.propose(now, l.Tenure, done, entries...) })
	return err
}

// Advise passes advice to every member's store, without waiting.
func (l *Leader) Advise(advice []byte) {
	l.member.running(func(now Instant) { l.member.core.Advise(now, l.Tenure, advice) })
}

// Mark returns an index that is above all before it, and that no other call in any
// tenure returns.
func (l *Leader) Mark() (Index, error) {
	return l.member.await(func(now Instant, done func(Index, error)) { l.member.core.Mark(now, l.Tenure, done) })
}

// Change makes one change of members.
func (l *Leader) Change(change Change) error {
	_, err := l.member.await(func(now Instant, done func(Index, error)) { l.member.core.Change(now, l.Tenure, change, done) })
	return err
}

// Confirm returns once a majority has confirmed the leadership anew.
func (l *Leader) Confirm() error {
	_, err := l.member.await(func(now Instant, done func(Index, error)) {
		l.member.core.Confirm(now, l.Tenure, func(err error) { done(0, err) })
	})
	return err
}

// Resign ends the tenure in good order. All that it acknowledged must have been
// appended, and it must serve nothing more.
func (l *Leader) Resign() error {
	defer l.End()
	_, err := l.member.await(func(now Instant, done func(Index, error)) { l.member.core.Resign(now, l.Tenure, done) })
	return err
}

// End ends the tenure at once.
func (l *Leader) End() { l.member.do(func(Instant) { l.member.core.End(l.Tenure) }) }
