package client

import "context"

// ReplicaView is [Client.View] that also works on a replica, which View refuses. A
// replica may be behind its source, and receives a commit one vbucket at a time,
// so there the snapshot may have part of a transaction.
func (c *Client) ReplicaView(ctx context.Context, run func(s *Snapshot) error) error {
	return c.view(ctx, []byte(`{"replica":true}`), run)
}
