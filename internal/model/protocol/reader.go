package protocol

import (
	"errors"
	"io"
)

// ErrFraming reports bytes that do not start a packet. Nothing after them can
// be trusted.
var ErrFraming = errors.New("not a memcached binary packet: unknown magic byte")

const (
	// smallBuffer is what an idle connection costs.
	smallBuffer = 2 << 10
	// busyBuffer is what a connection that pipelines grows to, and keeps.
	busyBuffer = 128 << 10
)

// Reader cuts a stream into packets without copying them. Its buffer grows
// with the bytes that arrive, never with the length that a header announces.
type Reader struct {
	// Limit is the largest body accepted. A larger one is refused and skipped.
	Limit int

	src        io.Reader
	buf        []byte
	start, end int
	need       int // length of the packet at start, once its header is there
	skip       int // bytes of a refused packet that have yet to arrive
}

// NewReader returns a Reader that accepts bodies up to MaxBodySize.
func NewReader(src io.Reader) *Reader {
	return &Reader{Limit: MaxBodySize, src: src, buf: make([]byte, smallBuffer)}
}

// Next takes a packet that has already arrived, and reports false if there is
// none. The packet points into the buffer until the next Fill.
//
// An *Error means that the packet was skipped: p has its header, and the stream
// goes on. ErrFraming means that the stream does not.
func (r *Reader) Next(p *Packet) (bool, error) {
	r.discard()
	b := r.buf[r.start:r.end]
	if len(b) == 0 {
		return false, nil
	}
	if len(b) < HeaderSize {
		// Judge the magic now, as a text command may be shorter than a header.
		var h [HeaderSize]byte
		h[0] = b[0]
		if _, ok := p.setHeader(h[:]); !ok {
			return false, ErrFraming
		}
		return false, nil
	}
	n, ok := p.setHeader(b)
	switch {
	case !ok:
		return false, ErrFraming
	case n.body > r.Limit:
		r.skip = HeaderSize + n.body
		return true, Errorf(StatusTooBig, "the packet's body has %d bytes; the limit is %d", n.body, r.Limit)
	case n.frames+n.extras+n.key > n.body:
		r.skip = HeaderSize + n.body
		return true, Invalidf("frames, extras and key take %d bytes, but the body has %d", n.frames+n.extras+n.key, n.body)
	case len(b) < HeaderSize+n.body:
		r.need = HeaderSize + n.body
		return false, nil
	}
	p.setBody(b[HeaderSize:HeaderSize+n.body], n)
	r.start += HeaderSize + n.body
	r.need = 0
	return true, nil
}

// Buffered returns the bytes that have arrived and are not yet taken, for a caller
// that cuts the stream by other rules. They are valid until the next Fill.
func (r *Reader) Buffered() []byte {
	r.discard()
	return r.buf[r.start:r.end]
}

// Take moves past n bytes, including those that have yet to arrive.
func (r *Reader) Take(n int) { r.skip, r.need = r.skip+n, 0 }

// Expect lets the buffer grow until Buffered can return n bytes.
func (r *Reader) Expect(n int) { r.need = n }

func (r *Reader) discard() {
	n := min(r.skip, r.end-r.start)
	r.start += n
	r.skip -= n
}

// Partial reports whether a packet has begun to arrive.
func (r *Reader) Partial() bool { return r.end > r.start || r.skip > 0 }

// Pending reports whether anything has arrived after the packet returned last.
func (r *Reader) Pending() bool { return r.end-r.start > r.skip }

// Fill waits for more bytes. It invalidates the packets returned so far.
func (r *Reader) Fill() error {
	r.discard()
	rest := r.buf[r.start:r.end]
	size := len(r.buf)
	switch {
	case len(rest) == size:
		size = max(min(2*size, r.need), min(2*size, busyBuffer))
	case r.end == size && size < busyBuffer:
		size *= 2
	case size > busyBuffer && r.need <= busyBuffer && len(rest) < busyBuffer:
		size = busyBuffer
	}
	if size != len(r.buf) {
		r.buf = make([]byte, size)
		copy(r.buf, rest)
	} else if r.start > 0 {
		copy(r.buf, rest)
	}
	r.start, r.end = 0, len(rest)
	return r.ReadAhead()
}

// ErrBufferFull is returned by ReadAhead when there is no room to read into.
var ErrBufferFull = errors.New("the read buffer is full")

// ReadAhead waits for more bytes like Fill, but keeps earlier packets valid.
func (r *Reader) ReadAhead() error {
	if r.end == len(r.buf) {
		return ErrBufferFull
	}
	n, err := r.src.Read(r.buf[r.end:])
	r.end += n
	if n > 0 {
		return nil
	}
	return err
}

// Read waits for the next packet, which is valid until the one after is read.
func (r *Reader) Read(p *Packet) error {
	for {
		if ok, err := r.Next(p); ok || err != nil {
			return err
		}
		if err := r.Fill(); err != nil {
			return err
		}
	}
}
