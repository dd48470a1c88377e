package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/records"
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
		return "", "", fmt.Errorf("--start %q is after --end %q", r.start, r.end)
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

// A page is what one transaction of a walk reads: as much as the daemon sends at once.
const (
	pageDocuments = 1000
	pageBytes     = 4 << 20
)

// walk visits the first documents of a range in key order, or all if limit is
// zero. It reads each page in a transaction of its own and visits it afterwards,
// so that no writer waits for whoever reads the output.
func (c *collection) walk(ctx context.Context, keys keyRange, limit int, visit func(client.Document) error) error {
	start, end, err := keys.bounds()
	if err != nil {
		return err
	}
	for seen, more := 0, true; more && (end == "" || start < end); {
		var page []client.Document
		more = false
		if err := c.db.Transact(ctx, []client.Lock{client.RangeLock(c.path, start, end).Shared()}, func(tx *client.Tx) error {
			size := 0
			for doc, err := range tx.Scan(ctx, c.path, start, end) {
				if err != nil {
					return err
				}
				page, size, start = append(page, doc), size+len(doc.Value), doc.Key+"\x00"
				if seen++; seen == limit || len(page) == pageDocuments || size >= pageBytes {
					more = seen != limit
					break
				}
			}
			return nil
		}); errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("a transaction has held keys of %s for too long, and `settee status` shows which: %w", c.path, err)
		} else if err != nil {
			return err
		}
		for _, doc := range page {
			if err := visit(doc); err != nil {
				return err
			}
		}
	}
	return nil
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
would not fit on a line is quoted. --json prints a JSON object on each line.`,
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
