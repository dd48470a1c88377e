package server

import (
	"context"
	"time"

	"github.com/settee/settee/messages"
)

// origin says who the client is.
func (c *conn) origin(ctx context.Context) messages.Origin {
	user := "(anonymous)"
	if c.identity != nil {
		user = c.identity.Name()
	}
	return messages.OriginOf(ctx, user, c.peer)
}

// askSteward has ask make a change once the connection's earlier commands are
// done. If the client leaves while the change waits, behind those or in the
// steward, it is not made, and neither is anything that was sent after it.
func (c *conn) askSteward(ask func(messages.Origin) error) (err error) {
	c.barrier()
	c.flush()
	left := c.gone.Load() || (time.Since(c.now) > shortWait && hungUp(c.socket))
	if left {
		err = messages.ErrAbandoned
	} else {
		c.whileConnected(0, func(ctx context.Context) {
			err = ask(c.origin(ctx))
			left = err != nil && ctx.Err() != nil
		})
	}
	if left && c.over == nil {
		c.over = err
	}
	return err
}
