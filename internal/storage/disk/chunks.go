package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A MANIFEST or a log is blocks of chunks, and a record is one chunk or several. A
// chunk's header is a checksum, a length and a kind. In a log it goes on with the
// log's number, and a count that grows with each sync.
const (
	blockSize       = 32 << 10
	chunkHeaderSize = 7
	logHeaderSize   = chunkHeaderSize + 4 + 8

	wholeChunk, firstChunk          = 1, 2
	lowestLogChunk, highestLogChunk = 9, 12
)

// manifestHole returns where a MANIFEST goes wrong, if a record starts after that. Each
// is synced before the next is written, and the first before the marker, so a
// crash can tear only the last of several.
func manifestHole(b []byte) (at int, found bool) {
	for at < len(b) {
		if left := blockSize - at%blockSize; left < chunkHeaderSize {
			at += left
		} else if size := chunkSize(b[at:], chunkHeaderSize); size > 0 {
			at += size
		} else {
			break
		}
	}
	for next := at + 1; next+chunkHeaderSize <= len(b); next++ {
		if kind := b[next+chunkHeaderSize-1]; (kind == wholeChunk || kind == firstChunk) && chunkSize(b[next:], chunkHeaderSize) > 0 {
			return at, true
		}
	}
	return at, at == 0
}

// logHole returns where a log goes wrong, if that place had been synced.
//
// Pebble takes the count in a later chunk for the bytes that were synced, but
// leaves full blocks out of it, so after large batches it overlooks damage almost
// anywhere. Here only a change of the count matters. Of the syncs that end after
// a chunk is made, the first may have begun too early, but the second covers it.
func logHole(log io.Reader, number uint32) (at int64, found bool, err error) {
	const provingCounts = 3
	block, counts := make([]byte, blockSize), map[uint64]bool{}
	at = -1
	for start := int64(0); err == nil && len(counts) < provingCounts; start += blockSize {
		var n int
		n, err = io.ReadFull(log, block)
		// A bad chunk's length may still be right. Two in a row give up on the block.
		for i, bad := 0, 0; i+logHeaderSize <= n && bad < 2; i += logHeaderSize + chunkLength(block[i:]) {
			count, ok := syncCount(block[i:n], number)
			switch {
			case !ok && at < 0:
				at, bad = start+int64(i), 1
			case !ok:
				bad++
			case at >= 0:
				counts[count], bad = true, 0
			}
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return at, len(counts) >= provingCounts, err
}

// syncCount reads the chunk that starts b, unless it is bad or left from an
// earlier use of the file.
func syncCount(b []byte, number uint32) (uint64, bool) {
	kind := b[chunkHeaderSize-1]
	ours := kind >= lowestLogChunk && kind <= highestLogChunk && binary.LittleEndian.Uint32(b[chunkHeaderSize:]) == number
	return binary.LittleEndian.Uint64(b[chunkHeaderSize+4:]), ours && chunkSize(b, logHeaderSize) > 0
}

func chunkLength(b []byte) int { return int(binary.LittleEndian.Uint16(b[4:])) }

// chunkSize returns the size of the chunk that starts b, or zero if none does.
func chunkSize(b []byte, headerSize int) int {
	if len(b) < headerSize {
		return 0
	}
	size := headerSize + chunkLength(b)
	if size > min(len(b), blockSize) {
		return 0
	}
	if checksum(b[chunkHeaderSize-1:size]) != binary.LittleEndian.Uint32(b) {
		return 0
	}
	return size
}

// checksum is Pebble's: a CRC-32C, rotated and offset.
func checksum(b []byte) uint32 {
	const mask = 0xa282ead8
	sum := crc32.Checksum(b, castagnoli)
	return (sum>>15 | sum<<17) + mask
}
