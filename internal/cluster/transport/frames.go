package transport

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"
)

// A frame is its length, in 4 bytes, and then that many.
const lengthSize = 4

// appendFrame adds the frame whose contents fill appends.
func appendFrame(b []byte, fill func([]byte) []byte) []byte {
	at := len(b)
	b = fill(append(b, make([]byte, lengthSize)...))
	binary.BigEndian.PutUint32(b[at:], uint32(len(b)-at-lengthSize))
	return b
}

// WriteFrame sends one frame.
func WriteFrame(w io.Writer, contents []byte) error {
	_, err := w.Write(appendFrame(nil, func(b []byte) []byte { return append(b, contents...) }))
	return err
}

// ReadFrame returns the contents of the next frame, in buffer if they fit. It reads no further.
func ReadFrame(r io.Reader, buffer []byte, limit int) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], lengthSize)[:lengthSize]
	if _, err := io.ReadFull(r, buffer); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint32(buffer))
	if size > limit {
		return nil, fmt.Errorf("a frame has %d bytes, and the limit is %d", size, limit)
	}
	buffer = slices.Grow(buffer[:0], size)[:size]
	_, err := io.ReadFull(r, buffer)
	return buffer, err
}

// WriteJSON sends a value as a frame.
func WriteJSON[T any](w io.Writer, value T) error {
	b, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return WriteFrame(w, b)
}

// ReadJSON is the inverse of WriteJSON.
func ReadJSON[T any](r io.Reader, value *T, limit int) error {
	b, err := ReadFrame(r, nil, limit)
	if err != nil {
		return err
	}
	return json.Unmarshal(b, value)
}

// Frames calls take with each frame of a link's connection, until that fails or has
// been silent for too long. A frame is valid only during the call.
func (c *Conn) Frames(take func([]byte)) error {
	const largest = 64 << 20
	r := bufio.NewReaderSize(c, 64<<10)
	var frame []byte
	for renewed := (time.Time{}); ; {
		if now := time.Now(); now.Sub(renewed) > deadAfter/8 {
			renewed = now
			_ = c.SetReadDeadline(now.Add(deadAfter)) // or the read fails too
		}
		var err error
		if frame, err = ReadFrame(r, frame, largest); err != nil {
			return err
		}
		c.More = r.Buffered() > 0
		take(frame)
	}
}
