package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/records"
)

// keyRange is the keys from start up to, but without, end. Empty is no bound.
type keyRange struct {
	start, end, prefix string
}

// boundFlags are those of a keyRange, the only ones that may be empty.
var boundFlags = []string{"prefix", "start", "end"}

func (r *keyRange) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&r.prefix, "prefix", "", "only the keys that start with this `TEXT`")
	cmd.Flags().StringVar(&r.start, "start", "", "only this `KEY` and those after it")
	cmd.Flags().StringVar(&r.end, "end", "", "only the keys before this `KEY`")
}

// bounds narrows the range to its prefix.
func (r keyRange) bounds() (start, end string, err error) {
	if r.end != "" && r.start > r.end {
		return "", "", usagef("--start %q is after --end %q", r.start, r.end)
	}
	past := []byte(r.prefix)
	for len(past) > 0 && past[len(past)-1] == 0xff {
		past = past[:len(past)-1]
	}
	if end = r.end; len(past) > 0 {
		if past[len(past)-1]++; end == "" || string(past) < end {
			end = string(past)
		}
	}
	return max(r.start, r.prefix), end, nil
}

// walk visits the first documents of a range in key order, or all if limit is
// zero. They are of one snapshot, so no writer waits for whoever reads the output.
func (c *collection) walk(ctx context.Context, keys keyRange, limit int, visit func(client.Document) error) error {
	start, end, err := keys.bounds()
	if err != nil || (end != "" && start >= end) {
		return err
	}
	return c.view(ctx, func(s *client.Snapshot) error {
		seen := 0
		for doc, err := range s.Scan(ctx, c.path, start, end) {
			if err == nil {
				err = visit(doc)
			}
			if seen++; err != nil || seen == limit {
				return err
			}
		}
		return nil
	})
}

func scanCommand() *cobra.Command {
	var (
		keys     keyRange
		limit    uint
		keysOnly bool
	)
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "List documents in key order",
		Long: `List documents in key order, one to a line: the key, a tab and the value. What
would not fit on a line is quoted. --json prints a JSON object on each line.

The list is of what was committed when it began, and holds up no writer. On a
replica it is of what has arrived, which may be part of a transaction.`,
		Example: "  settee scan -c shop.carts --prefix c --limit 10\n  settee scan -c shop.orders --start o100 --end o200 --keys",
		Args:    exactly(),
	}
	keys.addFlags(cmd)
	cmd.Flags().UintVar(&limit, "limit", 0, "stop after this `NUMBER` of documents (default: no limit)")
	cmd.Flags().BoolVar(&keysOnly, "keys", false, "print only the keys")
	return documentCommand(cmd, func(ctx context.Context, c *collection, _ []string) error {
		buffered := bufio.NewWriter(c.out)
		lines := printer{out: buffered, json: c.json}
		err := c.walk(ctx, keys, int(limit), func(doc client.Document) error {
			switch {
			case keysOnly:
				return lines.report(records.KeyOf(doc.Key), "%s", printable(doc.Key))
			case c.json:
				return lines.report(records.Of(doc), "")
			}
			return lines.report(nil, "%s\t%s", printable(doc.Key), oneLine(doc.Value))
		})
		if flushErr := buffered.Flush(); err == nil {
			return flushErr
		}
		return err
	})
}

// oneLine shows a value on one line.
func oneLine(value []byte) string {
	var compact bytes.Buffer
	if bytes.ContainsAny(value, "\n\r\t") && json.Compact(&compact, value) == nil {
		value = compact.Bytes()
	}
	return printable(string(value))
}
