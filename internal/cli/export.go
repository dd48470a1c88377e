package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/records"
)

type exporter struct {
	keys             keyRange
	keyField, format string
	atomic           bool
}

func exportCommand() *cobra.Command {
	var e exporter
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write documents as JSON Lines or a JSON array",
		Long: `Write a collection's documents in key order, to FILE or to standard output. Each
is a record with its key, value, flags and expiry, which import reads back. With
--key, each is the plain document, with its key in that field.

The export has all that was committed when it began, and writers go on meanwhile.
With --atomic it is of one moment, for which they pause briefly as it begins.
Extended attributes are left out; backup copies everything.`,
		Example: `  settee export -c shop.orders > orders.jsonl
  settee export orders.json -c shop.orders --key id --format array`,
		Args: exactly("[FILE]"),
	}
	e.keys.addFlags(cmd)
	cmd.Flags().StringVar(&e.keyField, "key", "", "write plain documents, with the key in this `FIELD`")
	cmd.Flags().StringVar(&e.format, "format", "lines", "the `FORMAT`: lines or array")
	cmd.Flags().BoolVar(&e.atomic, "atomic", false, "read everything as of one moment")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions([]string{"lines", "array"}, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return documentCommand(cmd, e.run)
}

func (e *exporter) run(ctx context.Context, c *collection, args []string) error {
	if e.format != "lines" && e.format != "array" {
		return fmt.Errorf("--format is %q; use lines or array", e.format)
	}
	source, err := c.describe(ctx, c.path)
	if err != nil {
		return err
	}
	if e.keys != (keyRange{}) {
		source.Items = -1
	}
	view := c.db.View
	if e.atomic {
		view = c.db.AtomicView
	}
	var count int64
	write := func(dst io.Writer) error {
		screen := c.printer
		if isTerminal(dst) { // the documents are the progress
			screen.errOut = io.Discard
		}
		bar, w := screen.progress("exporting", source.Items, false), records.NewWriter(dst, e.keyField, e.format == "array")
		defer dismiss(bar)
		if err := c.walk(ctx, view, e.keys, 0, func(doc client.Document) error {
			count++
			_ = bar.Add(1) // fails only past the total, which writers may have raised
			return w.Write(doc)
		}); err != nil {
			return err
		}
		return w.Finish()
	}
	if len(args) == 0 || c.isOutput(args[0]) {
		return write(c.out)
	}
	ctx, stop := interruptible(ctx)
	defer stop()
	if err := writeFile(args[0], write); err != nil {
		return err
	}
	return c.report(map[string]any{"collection": source.Path, "exported": count, "file": args[0]},
		"Exported %s from %s to %s.", counted(count, "document"), source.Path, args[0])
}
