package auth

import (
	"crypto/sha256"
	"maps"
	"sync"
	"time"
)

const (
	firstPenalty = 50 * time.Millisecond
	maxPenalty   = 2 * time.Second
	forgetAfter  = time.Minute

	// maxSuspects bounds the table at a few megabytes. While it is full, newcomers
	// get maxPenalty: evicting instead would let a flood of names wipe a record.
	maxSuspects = 16384
)

// Penalty records a failed login, and returns how long to wait before answering
// it. Failures count against the host and against the name, and the worse record
// decides, so it helps a guesser neither to vary names nor to vary hosts. Only
// failures wait: nobody can lock a user out.
func (r *Registry) Penalty(remoteHost, user string) time.Duration {
	return r.penalties.record(newSuspect("host", remoteHost), newSuspect("user", user))
}

// A suspect is a host or a user name, hashed because strangers choose its length.
type suspect [sha256.Size]byte

func newSuspect(kind, name string) suspect { return sha256.Sum256([]byte(kind + name)) }

type failure struct {
	at      time.Time
	penalty time.Duration
}

type penalties struct {
	now func() time.Time

	mu      sync.Mutex
	latest  map[suspect]failure
	sweptAt time.Time
}

func (p *penalties) record(host, user suspect) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()

	now := p.now()
	if now.Sub(p.sweptAt) >= forgetAfter {
		maps.DeleteFunc(p.latest, func(_ suspect, f failure) bool { return f.forgotten(now) })
		p.sweptAt = now
	}
	return max(p.raise(host, now), p.raise(user, now))
}

func (p *penalties) raise(s suspect, now time.Time) time.Duration {
	last, known := p.latest[s]
	if !known && len(p.latest) >= maxSuspects {
		return maxPenalty
	}
	penalty := firstPenalty
	if known && !last.forgotten(now) {
		penalty = min(2*last.penalty, maxPenalty)
	}
	p.latest[s] = failure{at: now, penalty: penalty}
	return penalty
}

func (f failure) forgotten(now time.Time) bool { return now.Sub(f.at) >= forgetAfter }
