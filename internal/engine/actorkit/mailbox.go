package actorkit

import (
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// Failure is the reason that a supervisor is given when its child panics.
type Failure struct {
	Kind Kind
	// Torn is set if the actor's state may be half changed.
	Torn  bool
	Cause string
}

// Torn wraps the value of a panic that came while state was changing.
type Torn struct {
	Value any
}

// MarkTorn, when deferred, marks a panic that passes through it as [Torn].
func MarkTorn() {
	if value := recover(); value != nil {
		panic(Torn{value})
	}
}

// inlineTurns is how many of other senders' messages a sender handles before it
// gets its goroutine back.
const inlineTurns = 64

// mailbox runs one message at a time. Its mutex guards the queues only, and is
// never held while the actor runs.
type mailbox struct {
	spec    Spec
	invoker actor.MessageInvoker
	stopped chan struct{}

	mu           sync.Mutex
	user, system fifo
	running      bool // some goroutine has the turn
	suspended    bool // by a failure, until the supervisor decides
	stopping     bool // changed only by the goroutine that has the turn
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.invoker = invoker
}

func (m *mailbox) Start() {}

func (m *mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.len()
}

func (m *mailbox) PostUserMessage(message Message) {
	m.mu.Lock()
	idle := !m.running && !m.suspended && m.invoker != nil
	if idle && m.spec.Dispatch == Inline {
		m.running = true
		m.mu.Unlock()
		m.deliver(message, false)
		m.drain(inlineTurns)
		return
	}
	m.user.push(message)
	m.running = m.running || idle
	m.mu.Unlock()
	if idle {
		go m.wake()
	}
}

func (m *mailbox) PostSystemMessage(message Message) {
	m.mu.Lock()
	m.system.push(message)
	idle := !m.running
	m.running = true
	m.mu.Unlock()
	switch {
	case idle && m.spec.Dispatch == Inline:
		m.drain(0) // a supervisor must not be caught in its child's work
	case idle:
		go m.wake()
	}
}

// wake has the turn on a new goroutine.
func (m *mailbox) wake() {
	growStack(-1)
	m.drain(-1)
}

// growStack gives its goroutine, while that has nothing to copy, the stack that a read
// from Pebble needs. Growing there by doubling costs a fetch a tenth of its time.
//
//go:noinline
func growStack(touch int) byte {
	if touch < 0 { // always, so the frame is reserved and never cleared
		return 0
	}
	var frame [12 << 10]byte
	frame[touch/2] = 1
	return frame[touch]
}

// drain has the turn until the queues are empty. After that many user messages
// it passes the turn to a new goroutine; a negative number means never.
func (m *mailbox) drain(turns int) {
	for {
		m.mu.Lock()
		system := m.system.len() > 0
		var message Message
		switch {
		case system:
			message = m.system.pop()
			m.control(message)
		case m.user.len() == 0 || m.suspended:
			m.running = false
			m.mu.Unlock()
			return
		case turns == 0:
			m.mu.Unlock()
			go m.wake()
			return
		default:
			message, turns = m.user.pop(), max(turns-1, -1)
		}
		m.mu.Unlock()
		m.deliver(message, system)
	}
}

func (m *mailbox) control(message Message) {
	switch message.(type) {
	case *actor.SuspendMailbox:
		m.suspended = !m.stopping
	case *actor.ResumeMailbox:
		m.suspended = false
	case *actor.Stop:
		m.stopping, m.suspended = true, false
	}
}

func (m *mailbox) deliver(message Message, system bool) {
	defer m.escalate(message)
	switch {
	case !system && m.stopping:
		fail(message, ErrStopped)
	case !system:
		m.invoker.InvokeUserMessage(message)
	default:
		switch message.(type) {
		case *actor.SuspendMailbox, *actor.ResumeMailbox:
		case *actor.Restart:
			if !m.stopping { // a back-off can end after a stop
				m.invoker.InvokeSystemMessage(message)
			}
		default:
			m.invoker.InvokeSystemMessage(message)
		}
	}
}

func (m *mailbox) escalate(message Message) {
	if value := recover(); value != nil {
		m.invoker.EscalateFailure(m.report(message, value), nil)
		fail(message, ErrPanicked)
	}
}

// report logs the panic that is in progress.
func (m *mailbox) report(message Message, value any) Failure {
	failure := Failure{Kind: m.spec.Kind}
	if torn, ok := value.(Torn); ok {
		failure.Torn, value = true, torn.Value
	}
	failure.Cause = fmt.Sprint(value)
	m.spec.Log.Error("actor panicked", "kind", failure.Kind, "message", fmt.Sprintf("%T", message),
		"panic", failure.Cause, "stack", string(debug.Stack()))
	return failure
}

func fail(message Message, err error) {
	if f, ok := message.(Failer); ok {
		f.Fail(err)
	}
}

// fifo is a queue that reuses its memory, and gives back what a burst took.
type fifo struct {
	items []Message
	head  int
}

func (q *fifo) len() int { return len(q.items) - q.head }

func (q *fifo) push(m Message) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		n := copy(q.items, q.items[q.head:])
		clear(q.items[n:])
		q.items, q.head = q.items[:n], 0
	}
	q.items = append(q.items, m)
}

func (q *fifo) pop() Message {
	const largestKept = 1024
	m := q.items[q.head]
	q.items[q.head] = nil
	if q.head++; q.head == len(q.items) {
		if q.items, q.head = q.items[:0], 0; cap(q.items) > largestKept {
			q.items = nil
		}
	}
	return m
}
