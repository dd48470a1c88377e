package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/cli/records"
)

// txnShape catches a key that is given twice, of which the daemon would take the last.
var txnShape = &records.Shape{Name: "a transaction", Open: true, Keys: map[string]*records.Shape{"ops": {Name: "an operation", Open: true}}}

func txnCommand() *cobra.Command {
	cmd := clientCommand(&cobra.Command{
		Use:   "txn [FILE]",
		Short: "Run a list of operations as one transaction",
		Long: `Run the operations in FILE, or on standard input, as one transaction. They are
get, insert, upsert, replace, remove and increment. If one fails, nothing is
changed and the error names it. Write a file named list or abort as ./list or ./abort.`,
		Example: `  settee txn <<'END'
  {"ops": [
    {"op": "remove", "collection": "shop.carts", "key": "c1"},
    {"op": "insert", "collection": "shop.orders", "key": "o1", "value": {"total": 12}}
  ]}
END`,
		Args: exactly("[FILE]"),
	}, func(ctx context.Context, r *remote, args []string) error {
		if len(args) == 0 && isTerminal(r.in) {
			return usagef("FILE is missing: give it, pipe the operations in, or give - and type them")
		}
		text, err := r.readJSON(append(args, standardStream)[0], txnShape)
		if err != nil {
			return err
		}
		var reply json.RawMessage
		if err := r.send(ctx, http.MethodPost, r.v1("txn"), "application/json", bytes.NewReader(text), &reply); err != nil {
			return err
		}
		return r.table(reply, txnRows(text, reply))
	})
	cmd.AddCommand(listTxnsCommand(), abortTxnCommand())
	return cmd
}

func listTxnsCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:     "list",
		Short:   "List the bucket's open transactions",
		Long:    "List all that holds locks in the bucket or waits for them, oldest first.",
		Example: "  settee txn list",
		Args:    exactly(),
	}, func(ctx context.Context, r *remote, _ []string) error {
		var open status.Transactions
		if err := r.call(ctx, http.MethodGet, r.v1("txns"), &open); err != nil {
			return err
		}
		rows := [][]string{ownerHeading}
		for _, o := range open.Oldest {
			rows = append(rows, ownerRow(o))
		}
		return r.table(open, rows)
	})
}

func abortTxnCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "abort ID",
		Short: "End a transaction, and take back its changes",
		Long: `End a transaction that txn list shows, whether it holds its locks or waits for
them. Its changes are taken back, and its commit fails. This needs the role admin.`,
		Example: "  settee txn abort 17",
		Args:    exactly("ID"),
	}, func(ctx context.Context, r *remote, args []string) error {
		if _, err := strconv.ParseUint(args[0], 10, 64); err != nil {
			return usagef("%q is not a transaction's ID: `settee txn list` shows those there are", args[0])
		}
		var ended struct {
			ID    uint64 `json:"aborted"`
			Label string `json:"label"`
		}
		if err := r.call(ctx, http.MethodDelete, r.v1("txns/"+args[0]), &ended); err != nil {
			return err
		}
		return r.report(ended, "Aborted the transaction %d of %s.", ended.ID, printable(ended.Label))
	})
}

// txnRows puts each operation beside its result.
func txnRows(request, reply []byte) [][]string {
	var both struct {
		Ops []struct {
			Op, Collection string
			records.Key
		}
		Results []struct {
			CAS    string
			Value  json.RawMessage
			Binary []byte `json:"value_base64"`
		}
	}
	// The transaction has committed, so nothing here may pass for its failure.
	_, _ = json.Unmarshal(request, &both), json.Unmarshal(reply, &both)
	rows := [][]string{{"OP", "COLLECTION", "KEY", "CAS", "VALUE"}}
	for i := range min(len(both.Ops), len(both.Results)) {
		op, result := both.Ops[i], both.Results[i]
		rows = append(rows, []string{
			op.Op, cmp.Or(op.Collection, defaultCollection), printable(cmp.Or(op.Text, string(op.Binary))),
			result.CAS, oneLine(append(result.Value, result.Binary...)),
		})
	}
	return rows
}
