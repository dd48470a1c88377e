package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/records"
)

// txnShape catches a key that is given twice, of which the daemon would take the last.
var txnShape = &records.Shape{Name: "a transaction", Open: true, Keys: map[string]*records.Shape{"ops": {Name: "an operation", Open: true}}}

func txnCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "txn [FILE]",
		Short: "Run a list of operations as one transaction",
		Long: `Run the operations in FILE, or on standard input, as one transaction. They are
get, insert, upsert, replace, remove and increment. If one fails, nothing is
changed and the error names it.`,
		Example: `  settee txn <<'END'
  {"ops": [
    {"op": "remove", "collection": "shop.carts", "key": "c1"},
    {"op": "insert", "collection": "shop.orders", "key": "o1", "value": {"total": 12}}
  ]}
END`,
		Args: exactly("[FILE]"),
	}, func(ctx context.Context, r *remote, args []string) error {
		if len(args) == 0 && isTerminal(r.in) {
			return errors.New("FILE is missing: give it, pipe the operations in, or give - and type them")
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
