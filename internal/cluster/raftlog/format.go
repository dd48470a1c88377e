package raftlog

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"go.etcd.io/raft/v3/raftpb"
)

// All numbers of a fixed size are big-endian.
const (
	magic         = "settee raftlog 1"
	segmentSuffix = ".raft"
	// spareName is the file that the next segment is made in. An old segment is kept
	// for that, because an fsync that extends no file is far cheaper.
	spareName = "spare"

	// A record starts at a multiple of alignment with four 32-bit numbers: its
	// segment's mark, the length of its body, the body's checksum, and a checksum of
	// those and of where it is. The body is the hard state in three 64-bit numbers, and
	// then entries: index, term, type and length as varints, and the data.
	alignment        = 8
	recordHeaderSize = 16
	hardStateSize    = 24
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// header starts a segment, after the magic and before a checksum of both.
type header struct {
	Number, Member uint64
	// PreviousSize is where the records of the segment before it end. It is zero if
	// this one begins the log anew.
	PreviousSize int64
	// After was the last entry when the segment was made.
	After Position
	Hard  HardState
}

var headerSize = int64(aligned(len(magic) + binary.Size(header{}) + crc32.Size))

func aligned(n int) int { return (n + alignment - 1) &^ (alignment - 1) }

func (h header) encode() []byte {
	b, _ := binary.Append([]byte(magic), binary.BigEndian, h) // its size is fixed
	b = binary.BigEndian.AppendUint32(b, checksum(b))
	return append(b, make([]byte, int(headerSize)-len(b))...)
}

func decodeHeader(b []byte) (h header, ok bool) {
	if len(b) < int(headerSize) {
		return h, false
	}
	_, err := binary.Decode(b[len(magic):], binary.BigEndian, &h)
	return h, err == nil && bytes.Equal(h.encode(), b[:headerSize])
}

type segment struct {
	header
	size int64
}

// mark tells the segment's records from those that its file held before.
func (s *segment) mark() uint32 { return uint32(s.Number) ^ uint32(s.Member) }

// seal returns the checksum of a record's header. No client knows the member's ID,
// so no value can be made to look like a record.
func (s *segment) seal(head []byte, offset int64) uint32 {
	b := make([]byte, 0, 3*8+recordHeaderSize)
	for _, n := range [...]uint64{s.Number, s.Member, uint64(offset)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return checksum(append(b, head[:recordHeaderSize-crc32.Size]...))
}

// finishRecord fills in the start of a record that is to follow the segment's last, and pads it.
func (s *segment) finishRecord(record []byte, hard HardState) []byte {
	body := record[recordHeaderSize:]
	for i, n := range [...]uint64{hard.Term, hard.Vote, hard.Commit} {
		binary.BigEndian.PutUint64(body[8*i:], n)
	}
	for i, n := range [...]uint32{s.mark(), uint32(len(body)), checksum(body)} {
		binary.BigEndian.PutUint32(record[4*i:], n)
	}
	binary.BigEndian.PutUint32(record[12:], s.seal(record, s.size))
	return append(record, make([]byte, aligned(len(record))-len(record))...)
}

// bodyAt returns the body of the record at an offset of the segment's file, or nil.
func (s *segment) bodyAt(file []byte, offset int64) []byte {
	if offset+recordHeaderSize > int64(len(file)) {
		return nil
	}
	head, rest := file[offset:][:recordHeaderSize], file[offset+recordHeaderSize:]
	if binary.BigEndian.Uint32(head) != s.mark() || binary.BigEndian.Uint32(head[12:]) != s.seal(head, offset) {
		return nil
	}
	size := int64(binary.BigEndian.Uint32(head[4:]))
	if size < hardStateSize || size > int64(len(rest)) || checksum(rest[:size]) != binary.BigEndian.Uint32(head[8:]) {
		return nil
	}
	return rest[:size]
}

func appendEntry(record []byte, e *raftpb.Entry) []byte {
	for _, n := range [...]uint64{e.GetIndex(), e.GetTerm(), uint64(e.GetType()), uint64(len(e.Data))} {
		record = binary.AppendUvarint(record, n)
	}
	return append(record, e.Data...)
}

// takeRecord adds to the log the record that follows the segment's last. entries are
// those that it was made from, if they are at hand.
func (l *Log) takeRecord(s *segment, body []byte, entries []*raftpb.Entry) error {
	l.hard = HardState{binary.BigEndian.Uint64(body), binary.BigEndian.Uint64(body[8:]), binary.BigEndian.Uint64(body[16:])}
	for at := hardStateSize; at < len(body); {
		var f [4]uint64
		for i := range f {
			v, n := binary.Uvarint(body[at:])
			if n <= 0 {
				return ErrDamaged
			}
			f[i], at = v, at+n
		}
		if f[3] > uint64(len(body)-at) {
			return ErrDamaged
		}
		p := place{term: f[1], kind: raftpb.EntryType(f[2]), segment: s, offset: uint32(s.size) + recordHeaderSize + uint32(at), size: uint32(f[3])}
		if p.sum = checksum(body[at:][:p.size]); len(entries) > 0 {
			p.entry, entries = entries[0], entries[1:]
		}
		if err := l.put(f[0], p); err != nil {
			return err
		}
		at += int(p.size)
	}
	s.size += int64(aligned(recordHeaderSize + len(body)))
	return nil
}

func (l *Log) path(number uint64) string {
	return l.opts.FS.PathJoin(l.opts.Dir, fmt.Sprintf("%010d%s", number, segmentSuffix))
}
