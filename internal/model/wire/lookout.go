package wire

import (
	"context"
	"slices"
	"time"
)

// lookEvery is how often each follower is asked for the map while all is well.
const lookEvery = time.Second

// A lookout asks one node for the map. Sending to it makes it ask at once.
type lookout chan struct{}

// postLookouts gives each address one. The caller holds the lock.
func (r *Route) postLookouts(addresses []string) {
	for _, address := range addresses {
		if r.lookouts[address] == nil {
			r.lookouts[address] = make(lookout, 1)
			go r.lookOut(address, r.lookouts[address])
		}
	}
}

// alarm has every lookout ask, and returns the reign that was in doubt.
func (r *Route) alarm() context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.lookouts {
		select {
		case l <- struct{}{}:
		default: // it is about to
		}
	}
	return r.reign
}

// orders tells a lookout how to log in, whether its node is a follower, and whether
// it is still wanted. A seed always is, in case every node of the map has gone.
func (r *Route) orders(address string) (login Options, follower, wanted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	listed := slices.Contains(r.newest.Nodes, address)
	if wanted = listed || slices.Contains(r.seeds, address); !wanted {
		delete(r.lookouts, address)
	}
	login = r.login
	login.Address = address
	return login, listed && address != r.newest.Leader, wanted
}

func (r *Route) lookOut(address string, alarms lookout) {
	var c *Conn
	defer func() { hangUp(c) }()
	for ticks := time.Tick(lookEvery); ; {
		alarmed := false
		select {
		case <-r.life.Done():
			return
		case <-ticks:
		case <-alarms:
			alarmed = true
		}
		login, follower, wanted := r.orders(address)
		if !wanted {
			return
		}
		if follower || alarmed {
			c = r.look(c, login)
		}
	}
}

// look fetches the map, and returns the connection to use next time, if there is one.
func (r *Route) look(c *Conn, login Options) *Conn {
	ctx, cancel := context.WithTimeout(r.life, nodeTimeout)
	defer cancel()
	if c == nil {
		var err error
		if c, err = Dial(ctx, login); err != nil {
			return nil
		}
		c.route, c.node, c.withTLS = r, login.Address, login.TLS != nil
	}
	if c.fetchMap(ctx) != nil {
		hangUp(c)
		return nil
	}
	return c
}

func hangUp(c *Conn) {
	if c != nil {
		_ = c.Close() // nothing was written
	}
}
