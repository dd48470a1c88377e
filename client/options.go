package client

import (
	"math"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

// Option qualifies a write. A call that has no use for one ignores it.
type Option func(*writeOptions)

type writeOptions struct {
	cas           CAS
	flags, expiry uint32
	frames        []byte
}

func gather(opts []Option) (w writeOptions) {
	for _, apply := range opts {
		apply(&w)
	}
	return w
}

// WithCAS makes a write succeed only on that version of the document. Otherwise
// it returns [ErrExists], or [ErrNotFound]. Zero matches any version.
func WithCAS(cas CAS) Option { return func(w *writeOptions) { w.cas = cas } }

// WithFlags stores 32 bits beside the value. Couchbase's SDKs read its format from them.
func WithFlags(flags uint32) Option { return func(w *writeOptions) { w.flags = flags } }

// WithTTL makes the document expire after that time, rounded up to seconds. Zero
// means never, and less than zero at once.
func WithTTL(ttl time.Duration) Option {
	return func(w *writeOptions) {
		switch {
		case ttl == 0:
			w.expiry = 0
		case ttl > 0 && ttl <= longestRelative*time.Second:
			w.expiry = uint32((ttl + time.Second - 1) / time.Second)
		default:
			w.expiry = expiryAt(time.Now().Add(ttl))
		}
	}
}

// Durable makes a plain write return only once it is fsynced. A commit always is.
func Durable() Option { return func(w *writeOptions) { w.frames = protocol.DurableFrame } }

// longestRelative is the most seconds that the protocol takes as a time to live.
// It takes more as Unix time.
const longestRelative = 30 * 24 * 60 * 60

// expiryAt stops short of the largest value, which tells an increment not to create.
func expiryAt(t time.Time) uint32 {
	if t.IsZero() {
		return 0
	}
	return uint32(min(max(t.Unix(), longestRelative+1), math.MaxUint32-1))
}
