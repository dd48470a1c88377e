package admin

import (
	"net/http"
	"strconv"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func listTxns(c *call) error { return c.answer(status.AllTransactions(c.bucket)) }

// abortTxn answers once the transaction can no longer commit. One that has spilled
// keeps its locks until it is reverted.
func abortTxn(c *call) error {
	id, err := strconv.ParseUint(c.PathValue("id"), 10, 64)
	if err != nil {
		return protocol.Invalidf("a transaction's ID is a decimal number, not %q", c.PathValue("id"))
	}
	owner, err := actorkit.Ask(c.bucket.Locks, &messages.FindOwner{ID: document.TxnID(id)})
	if err != nil {
		return err
	}
	if owner == nil || owner.Txn == nil {
		return protocol.Errorf(protocol.StatusNotFound, "the bucket %q has no open transaction %d", c.bucket.Name, id)
	}
	if err := owner.Txn.Abort(c.bucket.Closing); err != nil {
		return err
	}
	c.bucket.Log.Info("aborted a transaction", append([]any{"bucket", c.bucket.Name, "txn", id, "owner", owner.Label}, c.origin().Fields()...)...)
	return c.json(http.StatusOK, map[string]any{"aborted": id, "label": owner.Label})
}
