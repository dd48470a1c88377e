package protocol

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// readerOf returns a Reader whose stream arrives in the given pieces.
func readerOf(pieces ...[]byte) *Reader {
	sources := make([]io.Reader, len(pieces))
	for i, piece := range pieces {
		sources[i] = bytes.NewReader(piece)
	}
	return NewReader(io.MultiReader(sources...))
}

// drain lists what r yields: the wire form of each packet, a line for each
// refusal, and the error that ends the stream.
func drain(r *Reader) (events []string) {
	for {
		var p Packet
		err := r.Read(&p)
		if refusal, ok := errors.AsType[*Error](err); ok {
			events = append(events, fmt.Sprintf("%d refused: %s", p.Opaque, refusal.Status))
		} else if err != nil {
			return append(events, err.Error())
		} else {
			events = append(events, string(p.AppendTo(nil)))
		}
	}
}

// setOf returns a request with a value of that size.
func setOf(opaque uint32, size int) []byte {
	p := Packet{Opcode: OpSet, Opaque: opaque, Value: bytes.Repeat([]byte{byte(opaque)}, size)}
	return p.AppendTo(nil)
}

const testLimit = 100

// mixedStream has good packets around bad ones, for a Reader with testLimit.
func mixedStream() (stream []byte, events []string) {
	add := func(wire []byte, event string) { stream, events = append(stream, wire...), append(events, event) }
	for _, e := range examples {
		add(e.wire, string(e.wire))
	}
	add(setOf(1, testLimit+1), "1 refused: too large")
	add(setOf(2, testLimit), string(setOf(2, testLimit)))
	keyBeyondBody := setOf(3, 4)
	keyBeyondBody[3] = 5
	add(keyBeyondBody, "3 refused: invalid arguments")
	add(setOf(4, 0), string(setOf(4, 0)))
	return stream, append(events, "EOF")
}

func TestReaderWithEverySplit(t *testing.T) {
	stream, want := mixedStream()
	for i := 1; i < len(stream); i++ {
		for _, r := range []*Reader{readerOf(stream[:i], stream[i:]), readerOf(slices.Collect(slices.Chunk(stream, i))...)} {
			r.Limit = testLimit
			require.Equal(t, want, drain(r), "split at %d", i)
			require.False(t, r.Partial())
		}
	}
}

// Packets and reads of all sizes take the buffer through growth and shrinkage.
func TestReaderWithRandomSizes(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		size := func() int { return random.IntN(1 << random.IntN(20)) }
		var stream []byte
		var want []string
		for opaque := range uint32(100) {
			wire := setOf(opaque, size())
			stream, want = append(stream, wire...), append(want, string(wire))
		}
		var pieces [][]byte
		for len(stream) > 0 {
			n := min(size()+1, len(stream))
			pieces, stream = append(pieces, stream[:n]), stream[n:]
		}
		require.True(t, slices.Equal(append(want, "EOF"), drain(readerOf(pieces...))), "seed %d", seed)
	}
}

func TestReaderJudgesTheMagicAtOnce(t *testing.T) {
	require.Equal(t, []string{ErrFraming.Error()}, drain(readerOf([]byte("g"))))
	require.Equal(t, []string{string(setOf(1, 0)), ErrFraming.Error()},
		drain(readerOf(append(setOf(1, 0), "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"...))))
}

func TestReaderGrowsOnlyWithBytesThatArrive(t *testing.T) {
	for _, arrived := range []int{0, 10_000, 1 << 20} {
		wire := setOf(1, arrived)
		binary.BigEndian.PutUint32(wire[8:], MaxBodySize)
		r := readerOf(wire)
		require.Equal(t, []string{"EOF"}, drain(r))
		require.True(t, r.Partial())
		require.LessOrEqual(t, len(r.buf), max(smallBuffer, 2*len(wire)))
	}
}

func TestReaderDoesNotKeepWhatItSkips(t *testing.T) {
	r := readerOf(setOf(1, 4<<20))
	r.Limit = testLimit
	require.Equal(t, []string{"1 refused: too large", "EOF"}, drain(r))
	require.LessOrEqual(t, len(r.buf), busyBuffer)

	largest := setOf(2, 0)
	binary.BigEndian.PutUint32(largest[8:], 1<<32-1)
	r = readerOf(largest, setOf(3, 0))
	require.Equal(t, []string{"2 refused: too large", "EOF"}, drain(r))
	require.True(t, r.Partial())
}

func TestReaderGivesBackALargeBuffer(t *testing.T) {
	r := readerOf(setOf(1, 1<<20), setOf(2, 10))
	require.Len(t, drain(r), 3)
	require.Len(t, r.buf, busyBuffer)
}

func TestReadAheadKeepsPacketsValid(t *testing.T) {
	r := readerOf(setOf(1, 10), setOf(2, smallBuffer))
	var p Packet
	require.NoError(t, r.Read(&p))
	require.NoError(t, r.ReadAhead())
	require.ErrorIs(t, r.ReadAhead(), ErrBufferFull)
	require.Equal(t, setOf(1, 10), p.AppendTo(nil))
	require.Equal(t, []string{string(setOf(2, smallBuffer)), "EOF"}, drain(r))
}

// How a stream is cut changes nothing, and each packet survives a round trip.
func FuzzReader(f *testing.F) {
	stream, _ := mixedStream()
	f.Add(stream, uint8(0))
	f.Add(stream[:50], uint8(23))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, cut := readerOf(stream), readerOf(slices.Collect(slices.Chunk(stream, int(size)+1))...)
		whole.Limit, cut.Limit = testLimit, testLimit
		require.Equal(t, drain(whole), drain(cut))

		var p, again Packet
		if readerOf(stream).Read(&p) == nil {
			require.NoError(t, readerOf(p.AppendTo(nil)).Read(&again))
			require.Equal(t, p, again)
		}
	})
}
