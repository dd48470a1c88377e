package auth

import (
	"context"
	"sync"

	"github.com/settee/settee/internal/base/config"
)

// Claims are the rights on which something rests that outlasts its request: a
// stream, a transaction or a backup. They are safe for concurrent use. Those of a
// client without a login are nil, and always hold.
type Claims struct {
	id *Identity

	mu    sync.Mutex
	needs map[config.Place]config.Rights
	// held is the version of the user that is known to have them all.
	held *account
}

// Claims returns an empty set of the user's.
func (id *Identity) Claims() *Claims {
	if id == nil {
		return nil
	}
	return &Claims{id: id, needs: map[config.Place]config.Rights{}}
}

// Add claims rights that the caller has just found the user to have.
func (c *Claims) Add(place config.Place, rights config.Rights) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.needs[place] |= rights; c.held != nil && !c.held.user.RightsIn(place).Has(rights) {
		c.held = nil
	}
}

// Hold reports whether the user still has every right that was claimed.
func (c *Claims) Hold() bool {
	if c == nil {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.id.account()
	if a == nil || a == c.held {
		return a != nil
	}
	for place, rights := range c.needs {
		if !a.user.RightsIn(place).Has(rights) {
			return false
		}
	}
	c.held = a
	return true
}

// Watch calls lapsed, on a goroutine of its own, once a change of the users makes
// holds false. That may be after the change was acknowledged, so a caller must still
// ask before it acts. Nothing lapses for a nil identity.
func (id *Identity) Watch(holds func() bool, lapsed func()) (stop func()) {
	w := &watch{holds: holds, lapsed: lapsed}
	if id != nil {
		w.registry = id.registry
		w.look()
	}
	return w.stop
}

type watch struct {
	registry *Registry
	holds    func() bool
	lapsed   func()

	mu      sync.Mutex
	stopped bool
	disarm  func() bool
}

func (w *watch) look() {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch users := w.registry.users.Load(); { // loaded first, so that no change slips between
	case w.stopped:
	case !w.holds():
		go w.lapsed()
	case users.current != nil:
		w.disarm = context.AfterFunc(users.current, w.look)
	}
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped = true; w.disarm != nil {
		w.disarm()
	}
}
