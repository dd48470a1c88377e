package bench

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"sync"
)

type keyID uint32

const (
	maxKeys = 1_000_000_000
	// KeyPrefix starts every key that a benchmark writes.
	KeyPrefix = "bench:"
	keySize   = len(KeyPrefix) + 10

	// A value is its key's number, a version, and a stretch of random bytes that
	// those two choose. So it does not compress, and any reader can check it.
	valueHeader = 8
	noiseSize   = 1 << 20
)

var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 2*noiseSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
})

// Key returns the key that has that number.
func Key(n int) []byte { return keyID(n).appendTo(nil) }

func (k keyID) appendTo(b []byte) []byte {
	b = append(b, KeyPrefix+"0000000000"...)
	for i := len(b) - 1; k > 0; i, k = i-1, k/10 {
		b[i] = byte('0' + k%10)
	}
	return b
}

func body(header uint64, size int) []byte {
	return noise()[(header*0x9e3779b97f4a7c15>>32)%noiseSize:][:size-valueHeader]
}

func appendValue(b []byte, r *request, size int) []byte {
	header := uint64(r.key)<<32 | uint64(r.version)
	return append(binary.BigEndian.AppendUint64(b, header), body(header, size)...)
}

// validValue reports whether a benchmark could have written the value to the key.
func validValue(value []byte, key keyID, size int) bool {
	if len(value) != size {
		return false
	}
	header := binary.BigEndian.Uint64(value)
	return keyID(header>>32) == key && bytes.Equal(value[valueHeader:], body(header, size))
}

func keyPicker(chance *rand.Rand, w Work) func() keyID {
	if !w.Zipf {
		return func() keyID { return keyID(chance.IntN(w.Keys)) }
	}
	// With exponent 1, the logarithm of a key's rank is about uniform.
	span := math.Log(float64(w.Keys) + 1)
	return func() keyID { return keyID(min(int(math.Exp(chance.Float64()*span)), w.Keys) - 1) }
}
