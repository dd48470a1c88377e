package undo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

var errDisk = errors.New("injected disk error")

// memory is a Store and a Sink. Data keys are upper case, and so sort before the logs.
type memory struct {
	entries map[string]string
	// reads has the keys that were asked for, and writes each batch's durability.
	reads  []string
	writes []store.Durability

	failGets, failScans, failWrites bool
}

func newMemory(pairs ...string) *memory {
	m := &memory{entries: map[string]string{}}
	for i := 0; i < len(pairs); i += 2 {
		m.entries[pairs[i]] = pairs[i+1]
	}
	return m
}

func (m *memory) Get(key []byte) ([]byte, error) {
	if m.reads = append(m.reads, string(key)); m.failGets {
		return nil, errDisk
	}
	if value, ok := m.entries[string(key)]; ok {
		return append([]byte{}, value...), nil
	}
	return nil, nil
}

func (m *memory) keys(r store.Range) []string {
	var keys []string
	for key := range m.entries {
		if string(r.Start) <= key && key < string(r.End) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Scan fails, if it is to, only after it has shown one entry.
func (m *memory) Scan(r store.Range, visit func(key, value []byte) bool) error {
	for _, key := range m.keys(r) {
		if !visit([]byte(key), []byte(m.entries[key])) || m.failScans {
			break
		}
	}
	if m.failScans {
		return errDisk
	}
	return nil
}

func (m *memory) Write(changes []store.Change, d store.Durability) error {
	if m.failWrites {
		return errDisk
	}
	m.writes = append(m.writes, d)
	for _, c := range changes {
		switch c.Kind {
		case store.Put:
			m.entries[string(c.Key)] = string(c.Value)
		case store.Delete:
			delete(m.entries, string(c.Key))
		case store.DeleteRange:
			for _, key := range m.keys(store.Range{Start: c.Key, End: c.Value}) {
				delete(m.entries, key)
			}
		}
	}
	return nil
}

func (m *memory) Measure(spans ...store.Range) (garbage []store.Garbage, err error) {
	for _, span := range spans {
		g := store.Garbage{Range: span}
		for _, key := range m.keys(span) {
			g.Bytes += int64(len(key) + len(m.entries[key]))
		}
		if g.Bytes > 0 {
			garbage = append(garbage, g)
		}
	}
	return garbage, nil
}

type sink struct{ *memory }

func (sink) Prepare() error { return nil }

func (sink) Index([]store.Change) ([]store.Change, error) { return nil, nil }

func (s sink) Spill(batch []store.Change) error { return s.Write(batch, store.Unsynced) }

func (s sink) Commit(data, log []store.Change) error {
	return s.Write(slices.Concat(data, log), store.Synced)
}

const scopeID document.TxnID = 300

var someLocks = []document.Lock{{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Collection: 8}}}

func (m *memory) begin() *Scope { return Begin(m, sink{m}, scopeID, someLocks) }

// contents returns every entry, less the headers of intents.
func (m *memory) contents() map[string]string {
	contents := map[string]string{}
	for key, value := range m.entries {
		contents[key] = bare([]byte(value))
	}
	return contents
}

func bare(value []byte) string {
	_, record := store.CutIntent(value)
	return string(record)
}

// data returns the contents but for the logs.
func (m *memory) data() map[string]string {
	data := m.contents()
	maps.DeleteFunc(data, func(key, _ string) bool { return strings.HasPrefix(key, store.UndoPrefix) })
	return data
}

func (m *memory) logKeys() []string { return m.keys(store.PrefixRange([]byte(store.UndoPrefix))) }

// undoLog describes the undo log in the order that a revert reads it.
func (m *memory) undoLog(t *testing.T) (tasks []string) {
	for _, key := range m.keys(tasksOf(undoPrefix, scopeID)) {
		c, err := decodeTask([]byte(key), []byte(m.entries[key]))
		require.NoError(t, err)
		kind := map[store.ChangeKind]string{store.Put: "put", store.Delete: "delete", store.DeleteRange: "delete-range"}[c.Kind]
		tasks = append(tasks, strings.TrimSpace(fmt.Sprintf("%s %s %s", kind, c.Key, c.Value)))
	}
	return tasks
}

func span(start, end string) store.Range { return store.Range{Start: []byte(start), End: []byte(end)} }

// play runs a script, such as "put A 1; spill; delete A".
func play(t *testing.T, s *Scope, script string) {
	t.Helper()
	for line := range strings.SplitSeq(script, ";") {
		var err error
		switch w := append(strings.Fields(line), ""); w[0] {
		case "put":
			err = s.Put([]byte(w[1]), []byte(w[2]))
		case "add":
			err = s.Add([]byte(w[1]), []byte(w[2]))
		case "delete":
			err = s.Delete([]byte(w[1]))
		case "delete-range":
			err = s.DeleteRange(span(w[1], w[2]))
		case "claim":
			s.ClaimEmpty(span(w[1], w[2]))
		case "defer":
			s.DeferDeleteRange(span(w[1], w[2]))
		case "spill":
			err = s.Spill()
		case "commit":
			err = s.Commit()
		default:
			t.Fatalf("unknown step %q", line)
		}
		require.NoError(t, err, line)
	}
}

// finish returns how many steps the work took.
func finish(t *testing.T, work interface{ Step() (bool, error) }) int {
	t.Helper()
	for steps := 1; ; steps++ {
		done, err := work.Step()
		if require.NoError(t, err); done {
			return steps
		}
	}
}
