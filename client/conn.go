package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// conn is one connection, used by one goroutine at a time.
type conn struct {
	socket *wire.Conn

	// broken is set once it cannot be used again, and lost if that was not the
	// client's own doing.
	broken, lost bool
	// inTransaction is set while losing the connection reverts its writes.
	inTransaction bool
	reused        bool
	idleSince     time.Time
}

// abandon closes the connection, which makes the daemon revert its transaction.
func (c *conn) abandon() {
	c.broken = true
	_ = c.socket.Close() // it may be closed already
}

// exchange runs talk, which sends requests and reads all their replies, until
// ctx ends. Any error but a refusal leaves the stream in an unknown place.
// changes says that the requests take effect even if nobody reads the replies.
func (c *conn) exchange(ctx context.Context, changes bool, talk func() error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	stop := context.AfterFunc(ctx, func() { _ = c.socket.SetDeadline(time.Unix(1, 0)) })
	err := talk()
	interrupted := !stop()
	refusal, refused := errors.AsType[*protocol.Error](err)
	if err == nil || refused && refusal.Status != protocol.StatusAmbiguous {
		c.broken = c.broken || interrupted
		return public(err)
	}
	switch c.abandon(); {
	case errors.Is(err, wire.ErrNotLeader):
		changes, err = false, leaderLost{err}
	case refused: // with an unknown outcome
		err = leaderLost{fmt.Errorf("%s ceased to lead the bucket", c.socket.RemoteAddr())}
	case interrupted:
		err = context.Cause(ctx)
	default:
		c.lost, err = true, fmt.Errorf("lost the connection to %s: %w", c.socket.RemoteAddr(), err)
	}
	switch {
	case c.inTransaction:
		return fmt.Errorf("%w: %w", ErrAborted, err)
	case changes:
		return ambiguous(err)
	}
	return err
}

// call sends a request. Its reply is valid until the connection's next use.
func (c *conn) call(ctx context.Context, request *protocol.Packet) (reply protocol.Packet, err error) {
	changes := true
	switch request.Opcode {
	case protocol.OpGet, protocol.OpNoop, protocol.OpGetCollectionID, protocol.OpTxnBegin,
		protocol.OpGetManifest, protocol.OpSnapshotOpen, protocol.OpSnapshotKeep, protocol.OpSnapshotClose:
		changes = false
	default:
	}
	err = c.exchange(ctx, changes, func() (err error) {
		reply, err = c.socket.Call(request)
		return err
	})
	return reply, err
}

func (c *conn) callJSON(ctx context.Context, request *protocol.Packet, result any) error {
	reply, err := c.call(ctx, request)
	if err == nil && json.Unmarshal(reply.Value, result) != nil {
		err = errMalformed
	}
	return err
}
