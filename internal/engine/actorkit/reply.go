package actorkit

import (
	"context"

	"github.com/settee/settee/internal/model/protocol"
)

// Done is the answer to a question that has no result.
type Done struct{}

// The answers that a mailbox gives in its actor's place.
var (
	ErrStopped  = protocol.Errorf(protocol.StatusTryAgain, "the bucket is shutting down")
	ErrPanicked = protocol.Errorf(protocol.StatusInternal, "the server failed while handling this; its log has the cause")
)

// Failer is a message whose sender waits for an answer.
type Failer interface {
	Fail(error)
}

// Reply, embedded in a message, makes it a question with an answer of type T.
// Only the first answer counts. Unlike a future it has no timer and no entry in
// the registry: the mailbox sees to it that an answer comes.
type Reply[T any] struct {
	waiter chan outcome[T]
	then   func(T, error)
}

type outcome[T any] struct {
	value T
	err   error
}

// Question is a message that embeds a Reply.
type Question[T any] interface {
	reply() *Reply[T]
}

func (r *Reply[T]) reply() *Reply[T] { return r }

// OnAnswer has the answering actor call then, which must not block.
func (r *Reply[T]) OnAnswer(then func(T, error)) { r.then = then }

// Answer gives the answer. It never blocks.
func (r *Reply[T]) Answer(value T, err error) {
	if then := r.then; then != nil {
		r.then = nil
		then(value, err)
		return
	}
	select {
	case r.waiter <- outcome[T]{value, err}:
	default:
	}
}

// Finish answers without a result: with success if err is nil.
func (r *Reply[T]) Finish(err error) {
	var none T
	r.Answer(none, err)
}

// Fail answers with an error.
func (r *Reply[T]) Fail(err error) { r.Finish(err) }

// Pending is an answer to come.
type Pending[T any] struct {
	waiter chan outcome[T]
}

// Post sends a question without waiting for its answer.
func Post[T any](to Address, q Question[T]) Pending[T] {
	waiter := make(chan outcome[T], 1)
	q.reply().waiter = waiter
	to.Send(q)
	return Pending[T]{waiter}
}

// Wait returns the answer.
func (p Pending[T]) Wait() (T, error) {
	o := <-p.waiter
	return o.value, o.err
}

// WaitContext returns the answer, or the cause of ctx's end. The work goes on
// in that case, and Wait can still collect its answer.
func (p Pending[T]) WaitContext(ctx context.Context) (value T, err error) {
	select {
	case o := <-p.waiter:
		return o.value, o.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

// Poll returns the answer if it has come.
func (p Pending[T]) Poll() (value T, ready bool, err error) {
	select {
	case o := <-p.waiter:
		return o.value, true, o.err
	default:
		return value, false, nil
	}
}

// Ask sends a question and waits for its answer.
func Ask[T any](to Address, q Question[T]) (T, error) { return Post(to, q).Wait() }

// Tell is Ask for a question without a result.
func Tell(to Address, q Question[Done]) error {
	_, err := Ask(to, q)
	return err
}

// Then sends a question. The answering actor calls then, which must not block.
func Then[T any](to Address, q Question[T], then func(T, error)) {
	q.reply().OnAnswer(then)
	to.Send(q)
}

// WaitAll returns every answer, and the first error among them.
func WaitAll[T any](pending []Pending[T]) (values []T, first error) {
	values = make([]T, len(pending))
	for i, p := range pending {
		var err error
		if values[i], err = p.Wait(); first == nil {
			first = err
		}
	}
	return values, first
}
