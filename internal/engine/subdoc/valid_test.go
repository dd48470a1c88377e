package subdoc

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

var validTexts = []string{
	`0`, `-0`, `-12.50e+3`, `1E9`, `true`, `false`, `null`, `""`, `{}`, `[]`, " \t\r\n[ ] ",
	`"\"\\\/\b\f\n\r\t\u00e9\uD83D\uDE00"`, `"\ud800"`, "\"\x7f\"", `"é世😀�"`,
	`{"a":{"b":[1,{"c":null}],"":[[],{}]} , "d" : "e"}`,
}

var invalidTexts = []string{
	``, ` `, `01`, `-`, `+1`, `1.`, `.5`, `1e`, `1e+`, `0x1`, `NaN`, `tru`, `truee`, `nul`, `1 2`, `1,2`,
	`"`, `"a`, `"\`, `"\x"`, `"\u12"`, `"\u12g4"`, "\"\n\"", "\"\x00\"", `'a'`,
	"\"\xff\"", "\"\xc0\x80\"", "\"\xed\xa0\x80\"", "\"\xe4\xb8\"", "\xef\xbb\xbf{}", "\v1", "1\x00",
	`[`, `]`, `[1`, `[1,]`, `[,1]`, `[1 2]`, `[1}`, `[}`, `{]`, `[]]`,
	`{`, `{"a"}`, `{"a":}`, `{"a":1,}`, `{a:1}`, `{1:1}`, `{"a" 1}`, `{"a":1]`, `{"a":1,2}`,
}

func nested(depth int, inner string) string {
	return strings.Repeat("[", depth) + inner + strings.Repeat("]", depth)
}

func TestValid(t *testing.T) {
	for _, text := range validTexts {
		require.True(t, Valid([]byte(text)), "%q", text)
	}
	for _, text := range invalidTexts {
		require.False(t, Valid([]byte(text)), "%q", text)
	}
}

func TestValidDepth(t *testing.T) {
	require.True(t, Valid([]byte(nested(1024, "1"))))
	require.False(t, Valid([]byte(nested(1025, ""))))
	mixed := strings.Repeat(`{"a":[[`, 300) + strings.Repeat(`]]}`, 300)
	require.True(t, Valid([]byte(mixed)))
}

// Strings are scanned a word at a time, so each byte is tried in each lane.
func TestValidEveryByteAtEveryOffset(t *testing.T) {
	for offset := 1; offset <= 20; offset++ {
		for c := range 256 {
			text := []byte(`"` + strings.Repeat("n", 20) + `"`)
			text[offset] = byte(c)
			require.Equal(t, json.Valid(text) && utf8.Valid(text), Valid(text), "%q", text)
		}
	}
}

func TestValidDoesNotAllocate(t *testing.T) {
	for _, text := range append(validTexts, invalidTexts...) {
		b := []byte(text)
		require.Zero(t, testing.AllocsPerRun(10, func() { Valid(b) }), "%q", text)
	}
}

func FuzzValid(f *testing.F) {
	for _, text := range append(validTexts, invalidTexts...) {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if scanValue(b, skipSpace(b, 0), maxValidDepth) != tooDeep {
			require.Equal(t, json.Valid(b) && utf8.Valid(b), Valid(b))
		}
	})
}

func BenchmarkValid(b *testing.B) {
	doc := []byte(`{"id":48213,"name":"Chesterfield three-seater","price":1299.5,"tags":["leather","brown"],` +
		`"stock":{"london":4,"leeds":0},"description":"Deep-buttoned back, rolled arms and turned feet.","sale":false}`)
	for name, valid := range map[string]func([]byte) bool{"subdoc": Valid, "standard": json.Valid} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(doc)))
			for b.Loop() {
				valid(doc)
			}
		})
	}
}
