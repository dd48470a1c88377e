package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	reasonNotUTF8  = "the text is not UTF-8, and may be in a legacy code page such as Windows-1252; save the file as UTF-8"
	reasonBadUTF16 = "the UTF-16 text holds half a character, so it is damaged or cut short; save the file again as UTF-8"
	reasonUTF32    = "the text is UTF-32; save the file as UTF-8"
	reasonZeroByte = "there is a zero byte, so this is binary data or an unmarked encoding; save the file as UTF-8 text"
)

// A decoder appends the UTF-8 form of src to dst, and says how much of src it
// used. It leaves an incomplete last character unused, unless src is final.
// At bytes that it cannot decode it stops, and gives the reason.
type decoder func(dst, src []byte, final bool) (text []byte, used int, reason string)

// byteOrderMarks lists UTF-32 first, as its little-endian mark extends UTF-16's.
var byteOrderMarks = []struct {
	mark   string
	decode decoder
}{
	{"\xff\xfe\x00\x00", refuseUTF32},
	{"\x00\x00\xfe\xff", refuseUTF32},
	{"\xef\xbb\xbf", decodeUTF8},
	{"\xff\xfe", utf16Decoder(binary.LittleEndian)},
	{"\xfe\xff", utf16Decoder(binary.BigEndian)},
}

const (
	longestMark = 4
	sampleBytes = 1024

	// ASCII in UTF-16 puts its zero bytes on one side of each pair, and rare
	// characters such as U+4E00 put one on the other. A side wins by this factor.
	zeroMajority = 4
)

// detect chooses the decoder for src, and consumes any byte-order mark.
func detect(src *bufio.Reader) decoder {
	head, _ := src.Peek(longestMark)
	for _, m := range byteOrderMarks {
		if bytes.HasPrefix(head, []byte(m.mark)) {
			_, _ = src.Discard(len(m.mark))
			return m.decode
		}
	}
	if bytes.IndexByte(head, 0) < 0 {
		return decodeUTF8
	}

	sample, _ := src.Peek(sampleBytes)
	var zeros [2]int
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > zeros[0]*zeroMajority:
		return utf16Decoder(binary.LittleEndian)
	case zeros[0] > zeros[1]*zeroMajority:
		return utf16Decoder(binary.BigEndian)
	}
	return decodeUTF8 // and the reader refuses the first zero byte
}

func refuseUTF32(dst, _ []byte, _ bool) ([]byte, int, string) {
	return dst, 0, reasonUTF32
}

func decodeUTF8(dst, src []byte, final bool) (text []byte, used int, reason string) {
	if utf8.Valid(src) {
		return append(dst, src...), len(src), ""
	}
	for {
		r, size := utf8.DecodeRune(src[used:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		used += size
	}
	if final || utf8.FullRune(src[used:]) {
		reason = reasonNotUTF8
	}
	return append(dst, src[:used]...), used, reason
}

func utf16Decoder(order binary.ByteOrder) decoder {
	return func(dst, src []byte, final bool) (text []byte, used int, reason string) {
		for len(src)-used >= 2 {
			r, size := rune(order.Uint16(src[used:])), 2
			if utf16.IsSurrogate(r) {
				if len(src)-used < 4 {
					break
				}
				r, size = utf16.DecodeRune(r, rune(order.Uint16(src[used+2:]))), 4
				if r == utf8.RuneError {
					return dst, used, reasonBadUTF16
				}
			}
			dst = utf8.AppendRune(dst, r)
			used += size
		}
		if final && used < len(src) {
			reason = reasonBadUTF16
		}
		return dst, used, reason
	}
}
