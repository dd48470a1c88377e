package peers

import (
	"sync"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/messages"
)

// Standstill brings about a moment at which the disk has just what the vbuckets do.
//
// A Sync alone does not. Vbuckets are flushed one by one, so of two writes made
// one after the other while it runs, the disk may have only the later. A write
// that is held back is not acknowledged, and so nothing can follow from it.
// Transactions go on, as a commit is on disk before anyone sees it.
type Standstill struct {
	vbuckets VBuckets
	turn     sync.Mutex
}

// NewStandstill returns the standstill of a bucket, which has only one.
func NewStandstill(vbuckets VBuckets) *Standstill { return &Standstill{vbuckets: vbuckets} }

// Do calls look at such a moment. Plain writes wait until it returns.
func (s *Standstill) Do(look func() error) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	// Writers then wait only for what came during this flush, and they have that
	// long between two standstills.
	if err := s.vbuckets.Sync(); err != nil {
		return err
	}
	defer func() {
		for _, vb := range s.vbuckets {
			vb.Send(messages.Resume{})
		}
	}()
	if _, err := AskAll(s.vbuckets, func() actorkit.Question[actorkit.Done] { return &messages.Pause{} }); err != nil {
		return err
	}
	return look()
}
