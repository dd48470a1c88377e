package dcp

import (
	"errors"
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	// silenceLimit is how long a consumer that owes a noop may have sent nothing.
	silenceLimit = 6 * time.Minute
	// retryInterval is how soon a backfill asks again after its vbucket had no view to give.
	retryInterval = 100 * time.Millisecond
	// stallLimit is how long a backfill keeps its view, and so old data on disk,
	// for a consumer whose window is full.
	stallLimit = 20 * time.Second
	// checkInterval is how often the two limits are checked.
	checkInterval = stallLimit / 2
)

// timers are what a producer does with time.
type timers struct {
	// These two are by the bucket's clock.
	progressed time.Time // when the window was last open
	heard      time.Time

	noopSent    time.Time
	noopPending bool

	timer   *time.Timer
	alarmAt time.Time
}

type alarm struct{}

// setAlarm brings the alarm forward to the next thing that may be due.
func (p *producer) setAlarm() {
	if len(p.held) == 0 && !p.noops && p.backfilling == 0 && p.windowOpen() {
		return
	}
	now, wait := time.Now(), checkInterval
	if len(p.held) > 0 {
		wait = retryInterval
	}
	if p.noops {
		wait = min(wait, p.noopInterval)
	}
	at := now.Add(wait)
	if due := p.noopSent.Add(p.noopInterval); p.noops && !p.noopPending && due.Before(at) {
		at = due
	}
	if p.alarmAt.IsZero() || at.Before(p.alarmAt) {
		if p.timer != nil {
			p.timer.Stop()
		}
		p.timer, p.alarmAt = actorkit.After(at.Sub(now), p.self, alarm{}), at
	}
}

func (p *producer) keepTime() error {
	p.alarmAt = time.Time{}
	for _, s := range p.held {
		if s.state == waiting {
			s.state = idle
			p.wake(s)
		}
	}
	p.held = nil
	now := p.env.Now()
	if !p.windowOpen() && now.Sub(p.progressed) > stallLimit {
		for _, s := range p.streams {
			p.interruptBackfill(s)
		}
	}
	switch {
	case !p.noops:
	case p.noopPending && now.Sub(p.heard) > max(silenceLimit, 2*p.noopInterval):
		return errors.New("the consumer does not answer noops")
	case !p.noopPending && time.Since(p.noopSent) >= p.noopInterval:
		p.noopPending, p.noopSent = true, time.Now()
		p.send(protocol.Packet{Opcode: protocol.OpDCPNoop})
	}
	return nil
}
