package textfile

import (
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func little(text string) string { return inUTF16(binary.LittleEndian, text) }
func big(text string) string    { return inUTF16(binary.BigEndian, text) }

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	encodings := map[string]func(string) string{
		"UTF-8":           func(s string) string { return s },
		"UTF-8 marked":    func(s string) string { return "\ufeff" + s },
		"UTF-16LE":        little,
		"UTF-16LE marked": func(s string) string { return little("\ufeff" + s) },
		"UTF-16BE":        big,
		"UTF-16BE marked": func(s string) string { return big("\ufeff" + s) },
	}
	texts := []string{
		"",
		"a",
		"#一 starts this comment\r\nname = \"café \ufffd 🛋\"",
		strings.Repeat("{\"k\":\"é一🛋\"}\n", bufferBytes/4),
	}
	for name, encode := range encodings {
		t.Run(name, func(t *testing.T) {
			for _, want := range texts {
				got, err := Decode([]byte(encode(want)))
				require.NoError(t, err)
				require.Equal(t, want, string(got))

				trickle := iotest.OneByteReader(strings.NewReader(encode(want)))
				require.NoError(t, iotest.TestReader(NewReader(trickle), []byte(want)))
			}
		})
	}
}

func TestBadBytesAreNamedByLine(t *testing.T) {
	long := strings.Repeat("x\n", bufferBytes)
	for _, tc := range []struct {
		name, raw, before string
		want              Error
	}{
		{"Windows-1252", "a\r\nb\r\ncaf\xe9 noir", "a\r\nb\r\ncaf", Error{3, reasonNotUTF8}},
		{"past the first buffer", long + "\xff", long, Error{bufferBytes + 1, reasonNotUTF8}},
		{"UTF-8 cut short", "a\n\xe4\xb8", "a\n", Error{2, reasonNotUTF8}},
		{"UTF-16 of odd length", little("\ufeffa\n") + "b", "a\n", Error{2, reasonBadUTF16}},
		{"lone surrogate", big("\ufeffa") + "\xd8\x3d" + big("b"), "a", Error{1, reasonBadUTF16}},
		{"surrogate at the end", big("\ufeffa") + "\xd8\x3d", "a", Error{1, reasonBadUTF16}},
		{"UTF-32LE", "\xff\xfe\x00\x00a\x00\x00\x00", "", Error{1, reasonUTF32}},
		{"UTF-32BE", "\x00\x00\xfe\xff\x00\x00\x00a", "", Error{1, reasonUTF32}},
		{"UTF-32 unmarked", "a\x00\x00\x00b\x00\x00\x00", "a", Error{1, reasonZeroByte}},
		{"ambiguous byte order", little("a一"), "a", Error{1, reasonZeroByte}},
		{"binary", "text\nmore\x00", "text\nmore", Error{2, reasonZeroByte}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			_, err := Decode([]byte(tc.raw))
			require.Equal(t, &tc.want, err)

			before, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(tc.raw))))
			require.Equal(t, &tc.want, err)
			require.Equal(t, tc.before, string(before))
		})
	}
}

func TestReadErrorsPassThrough(t *testing.T) {
	// TimeoutReader fails only its second call, which here is made during detection.
	got, err := io.ReadAll(NewReader(iotest.TimeoutReader(strings.NewReader("a\xc3"))))
	require.ErrorIs(t, err, iotest.ErrTimeout)
	require.Equal(t, "a", string(got))
}

func TestReaderDoesNotWaitForAFullBuffer(t *testing.T) {
	stalled := &stickyReader{src: iotest.ErrReader(errors.New("stalled"))}
	p := make([]byte, 64)
	n, err := NewReader(io.MultiReader(strings.NewReader("line\n"), stalled)).Read(p)
	require.NoError(t, err)
	require.Equal(t, "line\n", string(p[:n]))
	require.NoError(t, stalled.err, "read past the first line")
}
