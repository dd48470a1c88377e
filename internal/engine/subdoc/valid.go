package subdoc

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf8"
)

// maxValidDepth lets the scanner keep its stack in 128 bytes, a bit a level.
const maxValidDepth = 1024

// Valid reports whether b is one JSON value by RFC 8259, in well-formed UTF-8,
// with objects and arrays nested at most 1,024 deep. It does not allocate.
func Valid(b []byte) bool {
	end := scanValue(b, skipSpace(b, 0), maxValidDepth)
	return end >= 0 && skipSpace(b, end) == len(b)
}

// Each scan function takes the offset at which something starts, and returns the
// offset just past it or one of these.
const (
	malformed = -1
	tooDeep   = -2
)

// nesting records, for each open container, whether it is an object.
type nesting struct {
	depth   int
	objects [maxValidDepth / 64]uint64
}

func (n *nesting) push(object bool) {
	word, bit := &n.objects[uint(n.depth)/64], uint64(1)<<(uint(n.depth)%64)
	if *word &^= bit; object {
		*word |= bit
	}
	n.depth++
}

func (n *nesting) inObject() bool {
	top := uint(n.depth - 1)
	return n.objects[top/64]>>(top%64)&1 != 0
}

// scanValue scans a value whose containers may nest room deep.
func scanValue(b []byte, i, room int) int {
	var open nesting
	for {
		// A value starts at i.
		entered := false
		switch c := byteAt(b, i); c {
		case '{', '[':
			if open.depth >= room {
				return tooDeep
			}
			i = skipSpace(b, i+1)
			if entered = byteAt(b, i) != closer(c == '{'); entered {
				open.push(c == '{')
			} else {
				i++
			}
		case '"':
			i = scanString(b, i)
		case 't':
			i = scanWord(b, i, "true")
		case 'f':
			i = scanWord(b, i, "false")
		case 'n':
			i = scanWord(b, i, "null")
		default:
			i = scanNumber(b, i)
		}

		// Unless a container has just begun, close those that end here.
		for !entered {
			if i < 0 || open.depth == 0 {
				return i
			}
			switch i = skipSpace(b, i); byteAt(b, i) {
			case ',':
				i, entered = skipSpace(b, i+1), true
			case closer(open.inObject()):
				i++
				open.depth--
			default:
				return malformed
			}
		}

		if open.inObject() {
			if _, i = scanName(b, i); i < 0 {
				return i
			}
		}
	}
}

// scanName scans a member's name and colon. It returns the offsets past the
// name's closing quote and of the member's value.
func scanName(b []byte, i int) (nameEnd, value int) {
	if byteAt(b, i) != '"' {
		return malformed, malformed
	}
	if nameEnd = scanString(b, i); nameEnd < 0 {
		return malformed, malformed
	}
	if i = skipSpace(b, nameEnd); byteAt(b, i) != ':' {
		return malformed, malformed
	}
	return nameEnd, skipSpace(b, i+1)
}

func scanString(b []byte, i int) int {
	if i = scanText(b, i+1); i < 0 || i == len(b) {
		return malformed
	}
	return i + 1
}

// scanText scans the inside of a string, up to a bare quote or the end of b.
func scanText(b []byte, i int) int {
	for {
		if i = skipPlain(b, i); i == len(b) {
			return i
		}
		switch c := b[i]; {
		case c == '"':
			return i
		case c == '\\':
			_, size := unescape(b[i:])
			if size == 0 {
				return malformed
			}
			i += size
		case c < ' ':
			return malformed
		}
		for byteAt(b, i) >= utf8.RuneSelf {
			_, size := utf8.DecodeRune(b[i:])
			if size == 1 {
				return malformed
			}
			i += size
		}
	}
}

// skipPlain passes the ASCII that stands for itself in a string. Most bytes of
// most documents are that, so it takes eight at a time.
func skipPlain(b []byte, i int) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(b); i += 8 {
		// Each term sets the top bit of one kind of byte: non-ASCII, control, quote,
		// backslash. A borrow can mark a wrong byte, but only after a right one.
		w := binary.LittleEndian.Uint64(b[i:])
		if marks := (w | (w - ' '*ones) | ((w ^ '"'*ones) - ones) | ((w ^ '\\'*ones) - ones)) & tops; marks != 0 {
			return i + bits.TrailingZeros64(marks)/8
		}
	}
	for i < len(b) && b[i] >= ' ' && b[i] < utf8.RuneSelf && b[i] != '"' && b[i] != '\\' {
		i++
	}
	return i
}

func scanNumber(b []byte, i int) int {
	if i = scanInteger(b, i); i >= 0 && byteAt(b, i) == '.' {
		i = scanDigits(b, i+1)
	}
	if i >= 0 && byteAt(b, i)|0x20 == 'e' {
		if i++; byteAt(b, i) == '+' || byteAt(b, i) == '-' {
			i++
		}
		i = scanDigits(b, i)
	}
	return i
}

func scanInteger(b []byte, i int) int {
	if byteAt(b, i) == '-' {
		i++
	}
	if byteAt(b, i) == '0' {
		return i + 1
	}
	return scanDigits(b, i)
}

func scanDigits(b []byte, start int) int {
	i := start
	for i < len(b) && b[i]-'0' <= 9 {
		i++
	}
	if i == start {
		return malformed
	}
	return i
}

func scanWord(b []byte, i int, word string) int {
	if len(b)-i < len(word) || string(b[i:i+len(word)]) != word {
		return malformed
	}
	return i + len(word)
}

func skipSpace(b []byte, i int) int {
	for i < len(b) && b[i] <= ' ' && (b[i] == ' ' || b[i] == '\n' || b[i] == '\t' || b[i] == '\r') {
		i++
	}
	return i
}

// byteAt returns zero past the end of b. JSON has that byte nowhere, so the end
// needs no test of its own.
func byteAt(b []byte, i int) byte {
	if uint(i) < uint(len(b)) {
		return b[i]
	}
	return 0
}

func closer(object bool) byte {
	if object {
		return '}'
	}
	return ']'
}
