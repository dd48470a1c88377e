package memtext

import (
	"bytes"
	"math"
)

// words is a line, or what is left of it. Only spaces part its words.
type words []byte

// next cuts off a word, which is empty at the line's end.
func (w *words) next() []byte {
	b := *w
	for len(b) > 0 && b[0] == ' ' {
		b = b[1:]
	}
	end := bytes.IndexByte(b, ' ')
	if end < 0 {
		end = len(b)
	}
	*w = b[end:]
	return b[:end:end]
}

// last cuts off a word from the end.
func (w *words) last() []byte {
	b := bytes.TrimRight(*w, " ")
	start := bytes.LastIndexByte(b, ' ') + 1
	*w = b[:start]
	return b[start:]
}

func (w words) empty() bool { return len(w.next()) == 0 }

// arguments are the words of a command that has few.
type arguments struct {
	word [6][]byte
	// count is one more than fits, if there are more.
	count   int
	noreply bool // is the last word
}

func (w words) arguments() (a arguments) {
	for word := w.next(); len(word) > 0 && a.count <= len(a.word); word = w.next() {
		if a.count < len(a.word) {
			a.word[a.count] = word
		}
		a.count, a.noreply = a.count+1, string(word) == "noreply"
	}
	return a
}

// number reads a decimal number of at most limit.
func number(word []byte, limit uint64) (n uint64, ok bool) {
	word = bytes.TrimPrefix(word, []byte("+"))
	for _, c := range word {
		digit := uint64(c - '0')
		if digit > 9 || n > (limit-digit)/10 {
			return 0, false
		}
		n = 10*n + digit
	}
	return n, len(word) > 0
}

// length reads the size of a value.
func length(word []byte) (int, bool) {
	n, ok := number(word, math.MaxInt32-maxLine-4)
	return int(n), ok
}

// longAgo is the first expiry that counts as Unix time, and not as seconds from now.
const longAgo = 30*24*60*60 + 1

// expiry reads an expiry. A negative one means at once, for which packets have no word.
func expiry(word []byte) (uint32, bool) {
	digits, negative := bytes.CutPrefix(word, []byte("-"))
	n, ok := number(digits, math.MaxUint32)
	if negative && n > 0 {
		return longAgo, ok
	}
	return uint32(n), ok
}

// expectedCAS returns the CAS for a packet that is to compare one. Zero would ask
// for no comparison, so it becomes another that no document has.
func expectedCAS(cas uint64) uint64 { return max(cas, 1) }
