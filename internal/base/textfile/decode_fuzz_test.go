package textfile

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func FuzzEncodings(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xef\xbb\xbfé𝄞", "\xff\xfea\x00\x34\xd8\x1e\xdd", "\xfe\xff\x00a\xd8\x34", "a\x00b\x00", "caf\xe9", ""} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		text, err := Decode(b)
		trickled, trickledErr := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(b))))
		require.Equal(t, err, trickledErr)
		if err != nil {
			require.IsType(t, &Error{}, err)
			return
		}
		require.True(t, utf8.Valid(text))
		require.Equal(t, string(text), string(trickled))

		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			wide, err := binary.Append(nil, order, utf16.Encode([]rune("\ufeffa"+string(text))))
			require.NoError(t, err)
			again, err := Decode(wide)
			require.NoError(t, err)
			require.Equal(t, "a"+string(text), string(again))
		}
	})
}
