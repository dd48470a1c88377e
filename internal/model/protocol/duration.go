package protocol

import (
	"math"
	"time"
)

// DurationFrame is the frame by which a reply tells how long the server took. Its
// 16 bits are (2 × microseconds)^(1/1.74), which reaches to two minutes.
type DurationFrame [3]byte

const frameDuration = 0

// Of fills the frame, and returns it as the Frames of a reply. A reply with frames
// has one byte for its key's length, so one with a longer key goes without.
func (f *DurationFrame) Of(reply *Packet, took time.Duration) []byte {
	if len(reply.Key) > math.MaxUint8 {
		return nil
	}
	var code uint16
	if micros := max(took.Microseconds(), 0); micros < int64(len(shortDurations)) {
		code = shortDurations[micros]
	} else {
		code = encodeDuration(micros)
	}
	*f = DurationFrame{frameDuration<<4 | 2, byte(code >> 8), byte(code)}
	return f[:]
}

// encodeDuration never gives a code that the SDKs would round to zero, which they
// take for a reply without a duration.
func encodeDuration(micros int64) uint16 {
	const oneMicrosecond = 2
	return uint16(min(max(math.Round(math.Pow(2*float64(micros), 1/1.74)), oneMicrosecond), math.MaxUint16))
}

// shortDurations spares most replies a power, which costs as much as a cached read.
var shortDurations = func() (codes [1024]uint16) {
	for micros := range codes {
		codes[micros] = encodeDuration(int64(micros))
	}
	return codes
}()
