package server

import (
	"errors"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

// Every answer of a tenure's actors passes the gate. Once the tenure has ended they may
// have shown, or refused, what the next leader lacks or has. So whatever they say, a
// change is then of unknown outcome, a transaction is reverted, and the rest did not run.

var (
	errMoved   = protocol.Errorf(protocol.StatusNotMyVBucket, "this node has ceased to lead the bucket")
	errUnsure  = protocol.Errorf(protocol.StatusTryAgain, "the bucket's leader has changed")
	errLostTxn = withWayOut(txn.ErrLeaderLost)
)

// moved is for a request that has had no effect. It sends a client that has a map to the next leader.
func (d dialect) moved() *protocol.Error {
	if d.greeted {
		return errMoved
	}
	return errUnsure
}

// gate replaces a document command's result if it must.
func (s *slot) gate(inTxn bool) {
	switch deposed := s.bucket.Deposed(); {
	case !deposed && s.Result.Err != actorkit.ErrStopped:
	case inTxn:
		s.Result.Err = errLostTxn
	case deposed && s.Op.Writes():
		s.Result.Err = store.ErrDeposed
	default:
		s.Result.Err = s.dialect.moved()
	}
}

// runGated runs any other command in a tenure.
func (c *conn) runGated(cmd *command, p *protocol.Packet) error {
	led, inTxn := c.bucket, c.txn.active() && cmd.reach == leader
	if p.Opcode == protocol.OpTxnCommit { // which the log has, or may have, or never will
		err := cmd.run(c, p)
		if err != nil && !errors.Is(err, store.ErrDeposed) && inTxn && led.Closing.Err() != nil {
			return errLostTxn
		}
		return err
	}
	c.gated, c.withheld = led, false
	err := cmd.run(c, p)
	c.gated = nil
	switch deposed := c.withheld || err != nil && led.Deposed(); {
	case !deposed && !errors.Is(err, actorkit.ErrStopped):
		return err
	case inTxn:
		return errLostTxn
	case deposed && cmd.changes:
		return store.ErrDeposed
	case cmd.reach == viaLeader:
		return errUnsure
	}
	if p.Opcode == protocol.OpTxnBegin {
		c.txn.revert()
	}
	return errMoved
}
