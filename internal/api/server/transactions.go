package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	// maxRangeSize is ample for two bounds with every byte escaped.
	maxRangeSize = 16 << 10
	// followerPatience is how long the refusal of a begin is held back, to see
	// whether commands follow that were sent without waiting for it.
	followerPatience = 50 * time.Millisecond
)

var (
	errNoTxn    = protocol.Invalidf("this connection has no transaction")
	errNotBegun = protocol.Errorf(protocol.StatusTxnAborted, "the transaction could not begin; send revert to leave it")
	errLapsed   = protocol.Errorf(protocol.StatusTxnAborted, "the user has lost a right that the transaction needs")
)

// transaction is a connection's transaction, if it has one.
type transaction struct {
	open *txn.Txn
	// failed is set after a begin that was refused while commands were already
	// following it, and when the node has ceased to lead. What follows was meant for the
	// transaction, so it must not run.
	failed *protocol.Error
	// claims are the rights that its locks needed, and unwatch ends the watch on them.
	claims  *auth.Claims
	unwatch func()
}

func (t *transaction) active() bool { return t.open != nil || t.failed != nil }

func (t *transaction) get() (*txn.Txn, error) {
	switch {
	case t.failed != nil:
		return nil, t.failed
	case t.open == nil:
		return nil, errNoTxn
	}
	return t.open, nil
}

func (t *transaction) run(cmd *kv.Command, res *kv.Result) {
	if t.failed != nil {
		res.Err = t.failed
	} else if t.open.Run(cmd, res); res.Err != nil {
		res.Err = withWayOut(res.Err)
	}
}

// withWayOut adds what the client must do next, if err has ended the transaction.
func withWayOut(err error) *protocol.Error {
	e := protocol.AsError(err)
	if e.Status == protocol.StatusTxnAborted || e.Status == protocol.StatusTxnTimeout {
		return protocol.Errorf(e.Status, "%v; send revert to leave it", e)
	}
	return e
}

func (t *transaction) revert() {
	if t.open != nil {
		t.unwatch()
		t.open.Revert()
	}
	*t = transaction{}
}

// lose reverts an open transaction, and leaves the client to find that out.
func (t *transaction) lose() {
	if t.open != nil {
		t.revert()
		t.failed = errLostTxn
	}
}

func (c *conn) begin(p *protocol.Packet) error {
	if c.txn.active() {
		return protocol.Invalidf("this connection has a transaction already: commit it or revert it")
	}
	value, err := c.value(p, protocol.MaxBodySize)
	if err != nil {
		return err
	}
	request, err := txn.ParseBegin(value)
	if err != nil {
		return err
	}
	claims, err := c.claimLocks(request.Locks)
	if err != nil {
		return err
	}
	request.Reader = !request.Writes() && c.roleIn(c.bucket) < config.RoleWriter
	if request.Label = c.peer; c.identity != nil {
		request.Label = c.identity.Name() + "@" + request.Label
	}
	c.barrier()
	c.flush()
	c.whileConnected(shortWait, func(ctx context.Context) { c.txn.open, err = c.bucket.Txns.Begin(ctx, request) })
	if err != nil {
		return err
	}
	open := c.txn.open // whose locks must not outlast the right to them
	c.txn.claims, c.txn.unwatch = claims, c.identity.Watch(claims.Hold, func() { open.Abort(errLapsed) })
	return c.succeed(p, nil, 0)
}

// claimLocks checks that the client may write what it locks exclusively, and read the rest.
func (c *conn) claimLocks(locks []document.Lock) (*auth.Claims, error) {
	claims := c.identity.Claims()
	for i, l := range locks {
		if i > 0 && locks[i-1].Collection == l.Collection && locks[i-1].Exclusive == l.Exclusive {
			continue
		}
		needs := config.Read
		if l.Exclusive {
			needs = config.Write
		}
		if err := claim(c.identity, claims, c.bucket, l.Collection, needs); err != nil {
			return nil, err
		}
	}
	return claims, nil
}

// beginFailed is called with the refusal of a begin yet to be sent, so whatever
// arrives now was sent in the belief that a transaction is open.
func (c *conn) beginFailed() {
	if c.txn.active() || c.bucket == nil {
		return
	}
	for deadline := time.Now().Add(followerPatience); !c.in.Partial() && c.socket.SetReadDeadline(deadline) == nil; {
		c.hasDeadline, c.leased = true, false
		// The next read meets any error but the deadline again. One that comes early is a nudge.
		if err := c.in.Fill(); !errors.Is(err, os.ErrDeadlineExceeded) || c.ctx.Err() != nil || time.Now().After(deadline) {
			break
		}
	}
	if c.in.Partial() {
		c.txn.failed = errNotBegun
	}
}

func (c *conn) commit(p *protocol.Packet) error {
	t, err := c.txn.get()
	if err != nil {
		return err
	}
	if !c.txn.claims.Hold() {
		t.Abort(errLapsed)
		return protocol.Errorf(protocol.StatusForbidden, "%v", withWayOut(errLapsed))
	}
	if err := t.Commit(); err != nil {
		return withWayOut(err)
	}
	c.txn.unwatch()
	c.txn = transaction{}
	return c.succeed(p, nil, 0)
}

func (c *conn) revert(p *protocol.Packet) error {
	if !c.txn.active() {
		return errNoTxn
	}
	c.txn.revert()
	return c.succeed(p, nil, 0)
}

// scanInTxn replies with a packet for each document, and ends with one that has no key.
func (c *conn) scanInTxn(p *protocol.Packet) error {
	t, err := c.txn.get()
	if err != nil {
		return err
	}
	value, err := c.value(p, maxRangeSize)
	if err != nil {
		return err
	}
	span, limit, err := txn.ParseScan(value)
	if err == nil {
		err = c.permitIn(span.Collection, config.Read)
	}
	if err != nil {
		return err
	}
	page, err := t.Scan(span, limit)
	if err != nil {
		return withWayOut(err)
	}
	for i := range page.Items {
		c.replyScanned(p, &page.Items[i])
	}
	return c.endPage(p, len(page.Items), page.More)
}

func (c *conn) deleteRange(p *protocol.Packet) error {
	t, err := c.txn.get()
	if err != nil {
		return err
	}
	value, err := c.value(p, maxRangeSize)
	if err != nil {
		return err
	}
	span, err := txn.ParseRange(value)
	if err == nil {
		err = c.permitIn(span.Collection, config.Write)
	}
	if err != nil {
		return err
	}
	deleted, err := t.DeleteRange(span)
	if err != nil {
		return withWayOut(err)
	}
	return c.succeed(p, fmt.Appendf(nil, `{"deleted":%d}`, deleted), document.JSON)
}
