package server

// Without unordered execution, a connection's commands take effect in the order
// sent. So a command is held until the one before it has been applied, whether
// that one is parked or only in the mailbox of a busy vbucket. An idle vbucket
// has run a cached command by the time Send returns, and then nothing is held.
//
// Two waits still overlap. Held commands have their keys fetched while an earlier
// one waits for the disk. And a durable write holds up neither reads nor other
// durable writes until its fsync, so a pipeline of them shares one. A plain write
// does wait, or it could be seen, and outlive a crash, without the durable one.

import "github.com/settee/settee/messages"

// advance sends the held commands whose turn has come.
func (p *pipeline) advance() {
	for p.sent < p.used && !p.owesMuch() {
		if _, _, held := p.obstacle(); held {
			return
		}
		p.send()
	}
}

// obstacle returns the command that holds up the next one, and how far it must come.
func (p *pipeline) obstacle() (i int, goal progress, held bool) {
	if last := p.sent - 1; last >= p.answered && p.slots[last].reached() < applied {
		return last, applied, true
	}
	if next := p.slots[p.sent]; next.Op.Writes() && !next.Durable {
		for p.synced = max(p.synced, p.answered); p.synced < p.sent; p.synced++ {
			if s := p.slots[p.synced]; s.Durable && s.reached() < done {
				return p.synced, done, true
			}
		}
	}
	return 0, pending, false
}

// sendHeld returns once every command of the batch has been sent, or dropped.
func (c *conn) sendHeld() {
	p := &c.pipeline
	for p.sent < p.used {
		if i, goal, held := p.obstacle(); held {
			c.await(i, goal)
		} else if p.owesMuch() {
			c.answerBefore(p.sent)
		}
		p.arrived = c.bucket.Now()
		p.advance()
	}
}

// prefetch has the next held commands' keys read from disk, if they need it.
func (p *pipeline) prefetch() {
	for p.prefetched = max(p.prefetched, p.sent); p.prefetched < min(p.used, p.sent+p.window); p.prefetched++ {
		s := p.slots[p.prefetched]
		s.vbucket.Send(messages.Prefetch{For: &s.Request})
	}
}

// awaitTransaction waits while a command is fenced. That may be long, so the
// replies before it go out, and the client may leave.
func (c *conn) awaitTransaction(i int) {
	p := &c.pipeline
	s := p.slots[i]
	c.answerBefore(i)
	c.flush()
	c.watching(func() { p.awaitChange(s, fenced) })
	if s.reached() == done && s.Result.Err == messages.ErrHungUp {
		p.used, c.over = p.sent, s.Result.Err // what came after it must not run without it
	}
}
