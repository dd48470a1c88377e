package model

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// lock is one of a transaction's. An empty end is no bound.
type lock struct {
	collection document.CollectionID
	start, end string
	shared     bool
}

func keyLock(n name, shared bool) lock { return lock{n.collection, n.key, n.key + "\x00", shared} }

func (l lock) covers(n name) bool {
	return n.collection == l.collection && n.key >= l.start && (l.end == "" || n.key < l.end)
}

func (l lock) conflicts(other lock) bool {
	return l.collection == other.collection && (!l.shared || !other.shared) &&
		(l.end == "" || other.start < l.end) && (other.end == "" || l.start < other.end)
}

func (l lock) single() bool { return l.end == l.start+"\x00" }

// members returns those of the JSON that names the lock's keys.
func (l lock) members() string {
	text := fmt.Sprintf(`"collection":"%s"`, l.collection)
	if l.single() {
		return fmt.Sprintf(`%s,"key":%q`, text, l.start)
	}
	if l.start != "" {
		text += fmt.Sprintf(`,"start":%q`, l.start)
	}
	if l.end != "" {
		text += fmt.Sprintf(`,"end":%q`, l.end)
	}
	return text
}

func (l lock) String() string {
	if l.shared {
		return "{" + l.members() + `,"mode":"shared"}`
	}
	return "{" + l.members() + "}"
}

func beginPacket(timeout time.Duration, locks []lock) *protocol.Packet {
	var list []string
	for _, l := range locks {
		list = append(list, l.String())
	}
	return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"timeout_ms":%d,"locks":[%s]}`, timeout.Milliseconds(), strings.Join(list, ",")))
}

// blocked reports whether an open transaction stands in the way of a lock.
func (w *world) blocked(l lock) bool {
	return slices.ContainsFunc(w.transactions, func(tx *transaction) bool { return slices.ContainsFunc(tx.locks, l.conflicts) })
}

// free reports whether no transaction has any lock on a name.
func (w *world) free(n name) bool { return !w.blocked(keyLock(n, false)) }

// anyLocks returns some that can be had at once. They may repeat and overlap.
func (w *world) anyLocks() (locks []lock) {
	for range 1 + w.rng.IntN(6) {
		l := keyLock(pick(w.rng, w.names(anyName)...), w.oneIn(5))
		switch other := pick(w.rng, w.keys...); w.rng.IntN(12) {
		case 0:
			l.start, l.end = "", ""
		case 1:
			l.end = ""
		case 2:
			l.start, l.end = min(l.start, other), max(l.start, other)+"z"
		}
		if !w.blocked(l) {
			locks = append(locks, l)
		}
	}
	return locks
}
