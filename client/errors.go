package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// The errors to test for with [errors.Is].
var (
	// ErrNotFound means that there is no such document or, from [Dial], bucket.
	ErrNotFound = errors.New("not found")
	// ErrExists means that an insert found a document, or that the CAS given is
	// no longer the document's.
	ErrExists = errors.New("the key exists, or its CAS differs")
	// ErrUnknownCollection means that there is no such scope or collection.
	ErrUnknownCollection = errors.New("unknown collection")
	// ErrForbidden means that the login failed, that the user lacks the role, or
	// that a transaction went outside its locks.
	ErrForbidden = errors.New("not permitted")
	// ErrTemporary means that the daemon did nothing, and may accept the same call later.
	ErrTemporary = errors.New("temporary failure")
	// ErrAborted means that the transaction has ended, and the call was no part of
	// it. If its time ran out, the error is also [context.DeadlineExceeded].
	ErrAborted = errors.New("the transaction has ended")
	// ErrNoLeader means that no node of a cluster came to lead the bucket in the time
	// that the call had. Such an error is also [ErrTemporary].
	ErrNoLeader = wire.ErrNoLeader
	// ErrAmbiguous means that a commit or a plain write was sent, and its outcome never
	// arrived or its node ceased to lead the bucket. A transaction has then committed
	// whole or not at all.
	ErrAmbiguous = errors.New("the change may or may not have been made")
	// ErrClosed means that [Client.Close] was called.
	ErrClosed = errors.New("the client is closed")
)

var errMalformed = errors.New("the daemon's reply is malformed")

// Error is a refusal: the command was not carried out.
type Error struct {
	// Status is the binary protocol's code.
	Status  uint16
	Message string
}

func (e *Error) Error() string { return e.Message }

var meanings = map[protocol.Status][]error{
	protocol.StatusNotFound:          {ErrNotFound},
	protocol.StatusExists:            {ErrExists},
	protocol.StatusUnknownCollection: {ErrUnknownCollection},
	protocol.StatusUnknownScope:      {ErrUnknownCollection},
	protocol.StatusAuthFailed:        {ErrForbidden},
	protocol.StatusForbidden:         {ErrForbidden},
	protocol.StatusTryAgain:          {ErrTemporary},
	protocol.StatusBusy:              {ErrTemporary},
	protocol.StatusNoMemory:          {ErrTemporary},
	protocol.StatusLocked:            {ErrTemporary},
	protocol.StatusTxnAborted:        {ErrAborted},
	protocol.StatusTxnTimeout:        {ErrAborted, context.DeadlineExceeded},
}

// Is reports whether the status means target, one of the package's errors.
func (e *Error) Is(target error) bool {
	return slices.Contains(meanings[protocol.Status(e.Status)], target)
}

// leaderLost is the failure of a call for want of the bucket's leader.
type leaderLost struct{ error }

func (e leaderLost) Unwrap() []error { return []error{e.error, ErrTemporary} }

// ambiguous marks a failure that may have changed something, and so is not temporary.
func ambiguous(err error) error {
	if lost, ok := errors.AsType[leaderLost](err); ok {
		err = lost.error
	}
	return fmt.Errorf("%w: %w", ErrAmbiguous, err)
}

// public keeps the daemon's own error type from callers.
func public(err error) error {
	if errors.Is(err, ErrNoLeader) {
		return leaderLost{err}
	}
	if refusal, ok := errors.AsType[*protocol.Error](err); ok {
		return &Error{Status: uint16(refusal.Status), Message: err.Error()}
	}
	return err
}
