package server

import (
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

// noteSlow logs those of some answered commands that took long. It reads the clock
// once, and a nil slot is one that has left its batch.
func (c *conn) noteSlow(slots ...*slot) {
	if c.server.Slow == nil {
		return
	}
	// Only the monotonic clock is read, which costs half as much as time.Now.
	now := c.accepted.Add(time.Since(c.accepted))
	for _, s := range slots {
		if s == nil {
			continue
		}
		if took := now.Sub(s.received); c.server.Slow.Exceeds(took) {
			c.server.Slow.Note(s.opcode.Name(), s.bucket.Name, c.peer, took)
		} else if !s.late {
			return // the rest of its batch came no earlier
		}
	}
}

// runTimed runs a command that is not about one document. Those about the connection
// are not timed: a failed login is slow on purpose.
func (c *conn) runTimed(cmd *command, p *protocol.Packet) error {
	if c.bucket == nil || (cmd.needs == config.RoleNone && p.Opcode != protocol.OpTxnRevert) {
		return cmd.run(c, p)
	}
	began, op, bucket := time.Now(), p.Opcode, c.bucket.Name
	var err error
	if c.attached != nil && cmd.needs != config.RoleNone && cmd.reach != anyCopy {
		err = c.runGated(cmd, p)
	} else {
		err = cmd.run(c, p)
	}
	if took := time.Since(began); c.server.Slow.Exceeds(took) {
		c.server.Slow.Note(op.Name(), bucket, c.peer, took)
	}
	return err
}
