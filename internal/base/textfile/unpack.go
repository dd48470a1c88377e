package textfile

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"errors"
	"io"
)

// packingError is why the text inside a file cannot be had.
type packingError string

func (e packingError) Error() string { return string(e) }

// containers are the files that people take for a table or an export, by how they start.
var containers = map[string]packingError{
	"PK\x03\x04":          "this is a zip archive, or a workbook such as .xlsx or .ods; unpack it, or save the sheet as CSV",
	"\xd0\xcf\x11\xe0":    "this is an Excel workbook; save the sheet as CSV",
	"\x28\xb5\x2f\xfd":    "this is packed with Zstandard, and only gzip is read; unpack it first",
	"\xfd7zXZ":            "this is packed with xz, and only gzip is read; unpack it first",
	"BZh91AY&SY":          "this is packed with bzip2, and only gzip is read; unpack it first",
	"PAR1\x15":            "this is a Parquet file; convert it to CSV or JSON",
	"SQLite format 3\x00": "this is an SQLite database; export its table as CSV",
}

// NewUnpackingReader is [NewReader] for a file that may be packed with gzip. Damage
// to that is an [*Error] too, and so is any other container.
func NewUnpackingReader(src io.Reader) io.Reader { return NewReader(&unpacker{src: src}) }

// unpacker reads nothing before it is asked to.
type unpacker struct {
	src            io.Reader
	opened, packed bool
}

func (u *unpacker) Read(p []byte) (n int, err error) {
	if !u.opened {
		u.opened, err = true, u.open()
	}
	if err == nil {
		n, err = u.src.Read(p)
	}
	_, corrupt := errors.AsType[flate.CorruptInputError](err)
	switch {
	case !u.packed:
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = packingError("the gzip data stops half-way, so the file is cut short")
	case corrupt || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, gzip.ErrHeader):
		err = packingError("the gzip data is damaged, so what was read before this may be wrong too; fetch the file again")
	}
	return n, err
}

func (u *unpacker) open() error {
	// A web server may pack a file that is packed already.
	const mostLayers = 2
	for layer := 0; ; layer++ {
		src := bufio.NewReaderSize(&stickyReader{src: u.src}, bufferBytes)
		u.src = src
		for start, refusal := range containers {
			if startsWith(src, start) {
				return refusal
			}
		}
		if layer == mostLayers || !startsWith(src, "\x1f\x8b") {
			return nil
		}
		u.packed = true
		unpacked, err := gzip.NewReader(src)
		if err != nil {
			return err
		}
		u.src = unpacked
	}
}

// startsWith waits for no more bytes than it takes to tell.
func startsWith(src *bufio.Reader, start string) bool {
	for i := range len(start) {
		if head, err := src.Peek(i + 1); err != nil || head[i] != start[i] {
			return false
		}
	}
	return true
}
