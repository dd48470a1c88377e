package actorkit

import "sync/atomic"

// Published is a value that its owner replaces and others may only read. It is
// a struct, not an interface or a function, so that Load is inlined: every
// command reads its bucket's configuration this way.
type Published[T any] struct {
	value *atomic.Pointer[T]
}

// Publish returns the readers' end of a value.
func Publish[T any](value *atomic.Pointer[T]) Published[T] { return Published[T]{value} }

// Load returns the latest value, which must not be changed.
func (p Published[T]) Load() *T { return p.value.Load() }
