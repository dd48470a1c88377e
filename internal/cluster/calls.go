package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/protocol"
)

// call is a question to another node, on a connection of its own. One field is set.
type call struct {
	Join *joining `json:"join,omitempty"`
	// Sync asks the metadata's leader for the present revision, and Swap to store the next.
	Sync bool   `json:"sync,omitempty"`
	Swap []byte `json:"swap,omitempty"`
	// Replicas asks how the groups that the node leads are doing.
	Replicas bool `json:"replicas,omitempty"`
}

type answer struct {
	Status protocol.Status `json:"status,omitempty"`
	Error  string          `json:"error,omitempty"`

	Welcome  *welcome                   `json:"welcome,omitempty"`
	Founder  *founder                   `json:"founder,omitempty"`
	Revision uint64                     `json:"revision,omitempty"`
	Replicas map[meta.GroupID][]Replica `json:"replicas,omitempty"`

	// peer is who has answered.
	peer transport.Hello
}

const (
	callPatience = 10 * time.Second
	largestCall  = 16 << 20
)

// errUnanswered marks a call that was sent, and may have been carried out.
var errUnanswered = protocol.Errorf(protocol.StatusAmbiguous, "the metadata's leader did not answer, so the change may or may not have been made")

func (c *Cluster) call(ctx context.Context, address, node string, question call) (a answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	conn, err := c.transport.Dial(ctx, address, node, transport.Calls)
	if err != nil {
		return a, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // which ends any wait
	if err = transport.WriteJSON(conn, question); err == nil {
		err = transport.ReadJSON(conn, &a, largestCall)
	}
	if a.peer = conn.Peer; err != nil {
		return a, fmt.Errorf("%w: %w", errUnanswered, err)
	} else if a.Status != protocol.StatusOK {
		return a, protocol.Errorf(a.Status, "%s", a.Error)
	}
	return a, nil
}

// ask is call for a node of the cluster, which may be this one.
func (c *Cluster) ask(ctx context.Context, node string, question call) (answer, error) {
	if node == c.name {
		return c.answer(ctx, c.hello(), question)
	}
	return c.call(ctx, c.addressOf(node), node, question)
}

func (c *Cluster) answerCall(conn *transport.Conn) {
	ctx, cancel := context.WithTimeout(c.ctx, callPatience)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // which ends any wait
	var question call
	if transport.ReadJSON(conn, &question, largestCall) != nil {
		return
	}
	a, err := c.answer(ctx, conn.Peer, question)
	if err != nil {
		a = answer{Status: protocol.StatusOf(err), Error: err.Error()}
	}
	_ = transport.WriteJSON(conn, a) // the caller finds out
}

func (c *Cluster) answer(ctx context.Context, from transport.Hello, question call) (a answer, err error) {
	switch {
	case question.Join != nil:
		return c.answerJoin(ctx, from, question.Join)
	case from.Cluster == 0 || from.Cluster != c.self.get().Cluster:
		return a, errNotLeader
	case question.Replicas:
		a.Replicas = c.replicas()
	case question.Sync:
		a.Revision, err = c.confirmRevision()
	case question.Swap != nil:
		err = c.swap(question.Swap)
	default:
		err = protocol.Errorf(protocol.StatusNotSupported, "the node %q runs a release that does not know this call", c.name)
	}
	return a, err
}
