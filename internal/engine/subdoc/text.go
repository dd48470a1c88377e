package subdoc

import (
	"bytes"
	"encoding/hex"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// sameText reports whether the insides of two valid strings mean the same.
// Encoders differ in what they escape (Go's writes < as \u003c), and a path
// should find its member whichever of them wrote the document.
func sameText(a, b []byte) bool {
	for len(a) > 0 && len(b) > 0 {
		if a[0] != '\\' && b[0] != '\\' && a[0] != b[0] {
			return false
		}
		x, xSize := decodeRune(a)
		y, ySize := decodeRune(b)
		if x != y {
			return false
		}
		a, b = a[xSize:], b[ySize:]
	}
	return len(a) == len(b)
}

// decodeRune returns the first character of a valid string's inside, and its size.
func decodeRune(b []byte) (rune, int) {
	if b[0] != '\\' {
		return utf8.DecodeRune(b)
	}
	r, size := unescape(b)
	if utf16.IsSurrogate(r) && bytes.HasPrefix(b[size:], []byte(`\u`)) {
		low, lowSize := unescape(b[size:])
		if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
			return pair, size + lowSize
		}
	}
	return r, size
}

// unescape decodes the escape whose backslash starts b. The size is zero if it
// is malformed.
func unescape(b []byte) (r rune, size int) {
	const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	if i := strings.IndexByte(letters, byteAt(b, 1)); i >= 0 {
		return rune(meanings[i]), 2
	}
	if len(b) < 6 || b[1] != 'u' {
		return 0, 0
	}
	var unit [2]byte
	if _, err := hex.Decode(unit[:], b[2:6]); err != nil {
		return 0, 0
	}
	return rune(unit[0])<<8 | rune(unit[1]), 6
}
