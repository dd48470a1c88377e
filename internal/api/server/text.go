package server

import (
	"errors"

	"github.com/settee/settee/internal/model/memtext"
	"github.com/settee/settee/internal/model/protocol"
)

// The text protocol is a translation at the connection's two ends. Between take
// and deliver there are only packets, so its commands meet the same rights, limits
// and order as any other.

// take returns the next request that has arrived, as [protocol.Reader.Next] does.
func (c *conn) take(p *protocol.Packet) (bool, error) {
	if c.text == nil {
		ok, err := c.in.Next(p)
		if err == nil || !errors.Is(err, protocol.ErrFraming) || !c.opensWithText() {
			return ok, err
		}
		c.text = memtext.NewSession(c.in, c.write)
	}
	return c.text.Next(p)
}

func (c *conn) opensWithText() bool {
	b := c.in.Buffered()
	return int64(len(b)) == c.traffic.read.Load() && memtext.Opens(b[0])
}

// deliver writes replies, of which the last ends in rest, in the client's protocol.
func (c *conn) deliver(replies, rest []byte) error {
	if c.text != nil {
		return c.text.Answer(replies, rest)
	}
	return c.writeWith(replies, rest)
}
