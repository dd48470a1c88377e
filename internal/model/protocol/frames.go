package protocol

import "encoding/binary"

// Frames are the options that a request carries before its extras.
type Frames struct {
	Barrier        bool // earlier requests finish first, and later ones wait
	Durable        bool // on one node, every level means fsynced
	PreserveExpiry bool
	HasStreamID    bool
	StreamID       uint16
}

const (
	frameBarrier        = 0
	frameDurability     = 1
	frameStreamID       = 2
	frameImpersonate    = 4
	framePreserveExpiry = 5

	// frameEscape in either nibble means that the next byte is added to it.
	frameEscape        = 15
	maxDurabilityLevel = 3
)

// DurableFrame asks that a write be fsynced before it is acknowledged.
var DurableFrame = []byte{frameDurability<<4 | 1, maxDurabilityLevel}

// StreamIDFrame returns the frame that marks a message with its stream's ID.
func StreamIDFrame(id uint16) []byte {
	return binary.BigEndian.AppendUint16([]byte{frameStreamID<<4 | 2}, id)
}

// ParseFrames decodes a request's frames.
func ParseFrames(b []byte) (Frames, error) {
	var f Frames
	for len(b) > 0 {
		nibbles := [2]int{int(b[0] >> 4), int(b[0] & 0x0f)}
		b = b[1:]
		for i := range nibbles {
			if nibbles[i] != frameEscape {
				continue
			}
			if len(b) == 0 {
				return f, Invalidf("a frame's header is cut short")
			}
			nibbles[i] += int(b[0])
			b = b[1:]
		}
		id, size := nibbles[0], nibbles[1]
		if size > len(b) {
			return f, Invalidf("frame %d announces %d bytes, but %d follow", id, size, len(b))
		}
		if err := f.set(id, b[:size]); err != nil {
			return f, err
		}
		b = b[size:]
	}
	return f, nil
}

func (f *Frames) set(id int, data []byte) error {
	var sized bool
	switch id {
	case frameBarrier:
		f.Barrier, sized = true, len(data) == 0
	case frameDurability:
		// The optional timeout bounds a wait for other nodes, and there is none.
		f.Durable, sized = true, len(data) == 1 || len(data) == 3
		if sized && (data[0] == 0 || data[0] > maxDurabilityLevel) {
			return Errorf(StatusBadDurability, "durability level %d is not one of 1 to %d", data[0], maxDurabilityLevel)
		}
	case frameStreamID:
		if sized = len(data) == 2; sized {
			f.HasStreamID, f.StreamID = true, binary.BigEndian.Uint16(data)
		}
	case framePreserveExpiry:
		f.PreserveExpiry, sized = true, len(data) == 0
	case frameImpersonate:
		return Errorf(StatusNotSupported, "acting on behalf of another user is not supported")
	default:
		return Errorf(StatusUnknownFrame, "frame %d is unknown", id)
	}
	if !sized {
		return Invalidf("frame %d cannot be %d bytes long", id, len(data))
	}
	return nil
}
