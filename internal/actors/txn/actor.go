package txn

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// ErrAbortedByAdmin is what a transaction's client is told after an admin has
// aborted it.
var ErrAbortedByAdmin = protocol.Errorf(protocol.StatusTxnAborted, "an admin has aborted the transaction")

// ErrLeaderLost ends a transaction whose node has ceased to lead its bucket.
var ErrLeaderLost = protocol.Errorf(protocol.StatusTxnAborted, "the transaction was reverted, as its node has ceased to lead the bucket")

var (
	errTooLate  = protocol.Errorf(protocol.StatusNotFound, "the transaction has committed meanwhile")
	errReverted = protocol.Errorf(protocol.StatusTxnAborted, "the transaction was reverted")
	errTooMany  = protocol.Errorf(protocol.StatusTryAgain, "the bucket has %d open transactions, which is the limit", MaxOpen)
)

// Txn is a door's handle on an open transaction. The door must end it with
// Revert, or with a Commit that succeeds.
type Txn struct {
	actor *actorkit.Ref
	env   *Env
	// curtailed is set if it has less time than it asked for.
	curtailed bool
}

// call asks the actor to run one step on its core, unless the transaction has ended.
type call struct {
	actorkit.Reply[actorkit.Done]
	step func(*transaction) error
	// last stops the actor if the step succeeds.
	last bool
}

// revert ends the transaction in any state, and answers with the revert to wait for.
type revert struct {
	actorkit.Reply[*actorkit.Pending[actorkit.Done]]
}

type timeUp struct{}

type shell struct {
	*transaction
	self  actorkit.Address
	timer *time.Timer
}

func (s *shell) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		s.timer = actorkit.After(time.Until(s.deadline), s.self, timeUp{})
	case *call:
		err := s.usable()
		if err == nil {
			err = m.step(s.transaction)
		}
		if m.last && err == nil {
			ctx.Stop(ctx.Self())
		}
		m.Finish(err)
	case *revert:
		s.abort(errReverted)
		ctx.Stop(ctx.Self())
		m.Answer(s.reverted, nil)
	case timeUp:
		s.abort(errTimeout)
	case *actor.Stopping: // also after a panic
		s.timer.Stop()
		s.abort(errReverted)
	}
}

// abortForAdmin aborts the transaction from any goroutine. A message alone would queue
// behind a wait for locks, which interrupt ends, or behind a long command, which
// looks at the flag as it goes.
func (t *Txn) abortForAdmin(ctx context.Context, core *transaction, interrupt context.CancelCauseFunc) error {
	core.abortAsked.Store(true)
	interrupt(ErrAbortedByAdmin)
	// Before any step the actor finds that it is to abort. Its answer, or its
	// mailbox's, shows that the transaction has ended one way or the other.
	ended := actorkit.Post(t.actor, &call{step: func(*transaction) error { return nil }})
	if _, err := ended.WaitContext(ctx); err != nil && errors.Is(err, context.Cause(ctx)) {
		return err
	}
	if core.committed.Load() {
		return errTooLate
	}
	return nil
}

func (t *Txn) call(step func(*transaction) error, last bool) error {
	err := actorkit.Tell(t.actor, &call{step: step, last: last})
	if errors.Is(err, actorkit.ErrStopped) && t.env.Closing.Err() == nil {
		return errReverted // by its supervisor
	}
	if t.curtailed && protocol.StatusOf(err) == protocol.StatusTxnTimeout {
		return protocol.Errorf(protocol.StatusTxnTimeout, "%v: more than %v needs the role writer", err, readerTimeout)
	}
	return err
}

// Run runs a document command. One that fails leaves the transaction as it was,
// unless res.Err says that the transaction has ended.
func (t *Txn) Run(cmd *kv.Command, res *kv.Result) {
	if err := t.call(func(t *transaction) error { return t.run(cmd, res) }, false); err != nil {
		res.Reset()
		res.Err = protocol.AsError(err)
	}
}

// Scan returns the first documents of a span, up to limit.
func (t *Txn) Scan(span document.Span, limit int) (page Page, err error) {
	err = t.call(func(t *transaction) (err error) {
		page, err = t.scan(span, limit)
		return err
	}, false)
	return page, err
}

// DeleteRange deletes the documents of a span, and returns how many there were.
func (t *Txn) DeleteRange(span document.Span) (deleted int64, err error) {
	err = t.call(func(t *transaction) (err error) {
		deleted, err = t.deleteRange(span)
		return err
	}, false)
	return deleted, err
}

// Confirm returns once what the transaction has read is as sure as a commit would make it.
func (t *Txn) Confirm() error { return t.call((*transaction).confirm, false) }

// Commit makes the changes durable and visible. After an error none of them is,
// unless that is [store.ErrDeposed].
func (t *Txn) Commit() error { return t.call((*transaction).commit, true) }

// Revert takes the changes back, and returns when that is done. If the bucket
// closes first, its next start finishes the work.
func (t *Txn) Revert() {
	// An error means that the actor has stopped, and has begun the revert as it did.
	if pending, _ := actorkit.Ask(t.actor, &revert{}); pending != nil {
		_, _ = pending.WaitContext(t.env.Closing)
	}
}

// Abort ends the transaction from any goroutine, unless it has ended. Its door is
// told the cause at its next step, and must still call Revert.
func (t *Txn) Abort(cause error) {
	_ = t.call(func(t *transaction) error { // an error says that it has ended
		t.abort(cause)
		return nil
	}, false)
}

// Actor returns the transaction's address, for a test to send it a fault.
func (t *Txn) Actor() actorkit.Address { return t.actor }
