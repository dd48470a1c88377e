package kv

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// The time at which every test starts, and the first CAS that it is issued.
const (
	epoch    document.Time = 1_700_000_000
	firstCAS document.CAS  = 0x17979cfe362a0000
)

// slot plays the vbucket for one key: it keeps the item, the lock and the time.
type slot struct {
	t    *testing.T
	item document.Item
	env  Env
	res  Result
}

func newSlot(t *testing.T) *slot {
	return &slot{t: t, env: Env{Now: time.Unix(int64(epoch), 0), Clock: new(document.Clock), UUID: 0xabc, Seqno: 1}}
}

// slotWith returns a slot that holds a document.
func slotWith(t *testing.T, value string) *slot {
	s := newSlot(t)
	s.ok(store(Set, value))
	return s
}

func store(op Op, value string) Command {
	return Command{Op: op, Value: []byte(value), Datatype: DatatypeOf([]byte(value))}
}

func (s *slot) wait(seconds int) { s.env.Now = s.env.Now.Add(time.Duration(seconds) * time.Second) }

// run applies cmd and returns the status that a client would see.
func (s *slot) run(cmd Command) protocol.Status {
	s.t.Helper()
	cmd.Collection, cmd.Key = 8, []byte("key")
	before := s.item.Record()
	next := Apply(&cmd, &s.item, &s.env, &s.res)
	require.Equal(s.t, before, s.item.Record(), "the current item was changed in place")
	require.Equal(s.t, next.State != document.Absent, s.res.Changed)
	switch {
	case s.res.Err != nil:
		require.Empty(s.t, s.res.Value)
		require.Zero(s.t, s.res.Meta)
		return s.res.Err.Status
	case s.res.Changed:
		require.Greater(s.t, next.CAS, s.item.CAS)
		require.Equal(s.t, next.Meta, s.res.Meta)
		s.item, s.env.Lock = next.Clone(), 0
		s.env.Seqno++
	case cmd.Op == GetAndLock:
		s.env.Lock = s.res.CAS
	case cmd.Op == Unlock:
		s.env.Lock = 0
	}
	return s.res.Status
}

// ok runs a command that must succeed, and returns the reply's body.
func (s *slot) ok(cmd Command) string {
	s.t.Helper()
	s.gets(protocol.StatusOK, cmd)
	return string(s.res.Value)
}

func (s *slot) gets(want protocol.Status, cmd Command) {
	s.t.Helper()
	require.Equal(s.t, want.String(), s.run(cmd).String(), "%+v", cmd)
}

// holds checks the item, written as its state, its xattrs and its body.
func (s *slot) holds(want string) {
	s.t.Helper()
	words := []string{[...]string{"absent", "live", "deleted", "expired"}[s.item.State]}
	for name, value := range s.item.Xattrs.All() {
		words = append(words, fmt.Sprintf("%s=%s", name, value))
	}
	if len(s.item.Value) > 0 {
		words = append(words, string(s.item.Value))
	}
	require.Equal(s.t, want, strings.Join(words, " "))
}

var specOps = map[string]protocol.Opcode{
	"getdoc": 0x00, "setdoc": 0x01, "deldoc": 0x04, "get": 0xc5, "exists": 0xc6, "add": 0xc7, "upsert": 0xc8,
	"remove": 0xc9, "replace": 0xca, "append": 0xcb, "prepend": 0xcc, "insert": 0xcd, "unique": 0xce,
	"counter": 0xcf, "count": 0xd2, "tobody": 0xd3,
}

var specFlags = map[rune]byte{'p': 0x01, '?': 0x02, 'x': 0x04, 'm': 0x10, 'b': 0x20}

// encode returns the wire form of specs written as "op[/flags] [path [value]]".
// A path of - is empty.
func encode(opcode protocol.Opcode, specs ...string) (b []byte) {
	for _, text := range specs {
		words := append(strings.SplitN(text, " ", 3), "", "")
		op, letters, _ := strings.Cut(words[0], "/")
		path, value := strings.TrimPrefix(words[1], "-"), words[2]
		var flags byte
		for _, letter := range letters {
			flags |= specFlags[letter]
		}
		b = binary.BigEndian.AppendUint16(append(b, byte(specOps[op]), flags), uint16(len(path)))
		if opcode == protocol.OpSubdocMutate {
			b = binary.BigEndian.AppendUint32(b, uint32(len(value)))
		}
		b = append(b, path+value...)
	}
	return b
}

func (s *slot) parse(opcode protocol.Opcode, extras, value []byte) (cmd Command) {
	s.t.Helper()
	require.NoError(s.t, ParseSubdoc(&cmd, opcode, extras, value))
	return cmd
}

// lookup returns the reply as "status: result | result", where a failed spec's
// result is ! and its status.
func (s *slot) lookup(flags docFlags, specs ...string) string {
	s.t.Helper()
	status := s.run(s.parse(protocol.OpSubdocLookup, []byte{byte(flags)}, encode(protocol.OpSubdocLookup, specs...)))
	var results []string
	for b := s.res.Value; len(b) > 0; {
		end := 6 + binary.BigEndian.Uint32(b[2:])
		result := string(b[6:end])
		if failure := binary.BigEndian.Uint16(b); failure != 0 {
			result = fmt.Sprintf("!%02x%s", failure, result)
		}
		results, b = append(results, result), b[end:]
	}
	return reply(status, results)
}

// mutate returns the reply as "status: index=result | index=result", or for a
// failed spec "cc: index!status".
func (s *slot) mutate(flags docFlags, cas document.CAS, specs ...string) string {
	s.t.Helper()
	cmd := s.parse(protocol.OpSubdocMutate, []byte{byte(flags)}, encode(protocol.OpSubdocMutate, specs...))
	cmd.CAS = cas
	status, b := s.run(cmd), s.res.Value
	if status == protocol.StatusMultiPathFailure {
		require.Len(s.t, b, 3)
		require.False(s.t, s.res.Changed)
		return fmt.Sprintf("cc: %d!%02x", b[0], binary.BigEndian.Uint16(b[1:]))
	}
	var results []string
	for len(b) > 0 {
		require.Zero(s.t, binary.BigEndian.Uint16(b[1:]))
		end := 7 + binary.BigEndian.Uint32(b[3:])
		results, b = append(results, fmt.Sprintf("%d=%s", b[0], b[7:end])), b[end:]
	}
	return reply(status, results)
}

func reply(status protocol.Status, results []string) string {
	if len(results) == 0 {
		return fmt.Sprintf("%02x", uint16(status))
	}
	return fmt.Sprintf("%02x: %s", uint16(status), strings.Join(results, " | "))
}
