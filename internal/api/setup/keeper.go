package setup

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/settee/settee/internal/model/protocol"
)

// maxBytes bounds the value, which each change rewrites whole. It holds about 2,000 users.
const maxBytes = 1 << 20

// Medium stores the encoded value durably.
type Medium interface {
	// Load returns a value that is as new as any whose Swap has returned.
	Load(ctx context.Context) ([]byte, error)
	// Swap stores next if the value is still old, and reports whether it did.
	Swap(ctx context.Context, old, next []byte) (bool, error)
}

// Keeper holds this node's copy of the state. It is safe for concurrent use.
type Keeper struct {
	medium  Medium
	changed func(*State)
	current atomic.Pointer[State]

	changing sync.Mutex // spares this node's changes from spoiling one another's swaps
	adopting sync.Mutex // keeps the calls of changed in order
}

// NewKeeper returns a keeper of the empty state. It calls changed with each later
// one, before [Keeper.Current] shows that.
func NewKeeper(medium Medium, changed func(*State)) *Keeper {
	k := &Keeper{medium: medium, changed: changed}
	k.current.Store(&State{})
	return k
}

// Current returns the newest state that this node has seen.
func (k *Keeper) Current() *State { return k.current.Load() }

// Adopt takes a stored value as the current state, unless it has a newer one.
func (k *Keeper) Adopt(value []byte) error {
	s, err := Decode(value)
	if err != nil {
		return fmt.Errorf("cannot read the stored users: %w", err)
	}
	k.adopting.Lock()
	defer k.adopting.Unlock()
	if s.Revision > k.Current().Revision {
		k.changed(s)
		k.current.Store(s)
	}
	return nil
}

// Refresh makes the current state as new as any change that was acknowledged.
func (k *Keeper) Refresh(ctx context.Context) error {
	value, err := k.medium.Load(ctx)
	if err != nil {
		return err
	}
	return k.Adopt(value)
}

// Change lets change alter a copy of the newest state, and stores that. If another
// node gets in between, change runs again on that node's result, so whatever it
// checks still holds when its own is stored.
func (k *Keeper) Change(ctx context.Context, change func(*State) error) error {
	k.changing.Lock()
	defer k.changing.Unlock()
	for {
		old, err := k.medium.Load(ctx)
		if err == nil {
			err = k.Adopt(old)
		}
		if err != nil {
			return err
		}
		next, err := successor(old, change)
		if err != nil {
			return err
		}
		if stored, err := k.medium.Swap(ctx, old, next); err != nil {
			return err
		} else if stored {
			return k.Adopt(next)
		}
	}
}

func successor(old []byte, change func(*State) error) ([]byte, error) {
	s, err := Decode(old)
	if err == nil {
		err = change(s)
	}
	if err != nil {
		return nil, err
	}
	if s.Revision++; len(s.SaltKey) == 0 {
		s.SaltKey = []byte(rand.Text())
	}
	next := s.Encode()
	if len(next) > maxBytes && len(next) > len(old) {
		return nil, protocol.Invalidf("the users and groups would take more than %d bytes, which is the limit: drop some", maxBytes)
	}
	return next, nil
}
