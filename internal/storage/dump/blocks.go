// Package dump turns a store's entries into a checked stream, and back. Backups
// are made of it, and so are the snapshots that a cluster's nodes send one another.
//
// The stream is a line of magic and then blocks. A block is its length, that many
// bytes of zstd, and the CRC-32C of the magic and all lengths and bytes so far;
// both numbers take 4 bytes, big-endian. A store is its entries in key order, up to
// an empty block. An entry is a key and a value, each after its length as a varint.
package dump

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
)

const (
	magicPrefix = "settee backup "
	magic       = magicPrefix + "1\n"

	// A block ends with the entry that takes it past blockBytes. largestBlock has
	// room for that to be the largest record of a store: a transaction's locks.
	blockBytes   = 1 << 20
	largestBlock = 256 << 20
)

// ErrDamaged marks a backup that is not as it was written.
var ErrDamaged = errors.New("the backup is damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Writer writes blocks.
type Writer struct {
	dst     io.Writer
	encoder *zstd.Encoder
	sum     uint32
	buffer  []byte
}

// NewWriter begins a stream.
func NewWriter(dst io.Writer) (*Writer, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(blockBytes))
	if err == nil {
		_, err = io.WriteString(dst, magic)
	}
	return &Writer{dst: dst, encoder: encoder, sum: crc32.Checksum([]byte(magic), castagnoli)}, err
}

// Write adds a block.
func (w *Writer) Write(block []byte) error {
	b := w.encoder.EncodeAll(block, append(w.buffer[:0], 0, 0, 0, 0))
	binary.BigEndian.PutUint32(b, uint32(len(b)-4))
	w.sum = crc32.Update(w.sum, castagnoli, b)
	w.buffer = binary.BigEndian.AppendUint32(b, w.sum)
	_, err := w.dst.Write(w.buffer)
	return err
}

// Reader hands out nothing that it has not checked.
type Reader struct {
	src          io.Reader
	decoder      *zstd.Decoder
	sum          uint32
	offset       int64
	packed, open []byte
}

// NewReader checks that a stream begins as it should.
func NewReader(src io.Reader) (*Reader, error) {
	head := make([]byte, len(magic))
	n, err := io.ReadFull(src, head)
	switch found := string(head[:n]); {
	case err != nil && !ranOut(err):
		return nil, err
	case strings.HasPrefix(magic, found) && found != magic:
		return nil, cutShort(int64(n))
	case !strings.HasPrefix(found, magicPrefix):
		return nil, fmt.Errorf("%w, or is no backup at all: it does not start with %q", ErrDamaged, magic)
	case found != magic:
		return nil, fmt.Errorf("%w, or is from a later release: it starts with %q, and this settee reads %q", ErrDamaged, found, magic)
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(largestBlock))
	return &Reader{src: src, decoder: decoder, sum: crc32.Checksum(head, castagnoli), offset: int64(n)}, err
}

func ranOut(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func cutShort(size int64) error {
	return fmt.Errorf("%w: it is cut short after %d bytes", ErrDamaged, size)
}

// take appends the next n bytes to packed. It grows that by what arrives, as n
// has yet to be checked.
func (r *Reader) take(n int) error {
	for n > 0 {
		have, step := len(r.packed), min(n, blockBytes)
		r.packed = slices.Grow(r.packed, step)[:have+step]
		got, err := io.ReadFull(r.src, r.packed[have:])
		if r.offset, n = r.offset+int64(got), n-got; ranOut(err) {
			return cutShort(r.offset)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Next returns a block, which is valid until the one after.
func (r *Reader) Next() ([]byte, error) {
	start := r.offset
	damaged := func(how string) error { return fmt.Errorf("%w: the block at byte %d %s", ErrDamaged, start, how) }
	r.packed = r.packed[:0]
	if err := r.take(4); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(r.packed)
	if size > largestBlock {
		return nil, damaged("has an impossible length")
	}
	if err := r.take(int(size) + crc32.Size); err != nil {
		return nil, err
	}
	summed, sum := r.packed[:4+size], r.packed[4+size:]
	if r.sum = crc32.Update(r.sum, castagnoli, summed); r.sum != binary.BigEndian.Uint32(sum) {
		return nil, damaged("does not match its checksum")
	}
	var err error
	if r.open, err = r.decoder.DecodeAll(summed[4:], r.open[:0]); err != nil {
		return nil, damaged("cannot be decompressed")
	}
	return r.open, nil
}

// End checks that nothing follows.
func (r *Reader) End() error {
	switch n, err := io.ReadFull(r.src, make([]byte, 1)); {
	case n > 0:
		return fmt.Errorf("%w: there is more after its end at byte %d", ErrDamaged, r.offset)
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n : n+int(size)], b[n+int(size):], true
}
