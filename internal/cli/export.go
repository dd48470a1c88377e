package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
)

var exportFormats = []string{"lines", "array", "csv"}

type exporter struct {
	keys               keyRange
	keyField, format   string
	atomic, exact, all bool

	// The keys are those from start up to end, which are about total in number.
	start, end string
	total      int64
	// screen shows the progress.
	screen printer
	count  int64
}

func exportCommand() *cobra.Command {
	var e exporter
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write documents as JSON Lines, a JSON array or CSV",
		Long: `Write a collection's documents in key order, to FILE or to standard output. Each
is a record with its key, value, flags and expiry, which import reads back. With
--key, each is the plain document, with its key in that field. As CSV, each is a row.

--exact keeps the white space in JSON values, and the extended attributes. --all
does that for the whole bucket, with its scopes and collections.

The export has all that was committed when it began, and writers go on meanwhile.
With --atomic it is of one moment, for which they pause briefly as it begins. A
replica refuses that, and otherwise gives what has arrived from its source.`,
		Example: `  settee export -c shop.orders > orders.jsonl
  settee export orders.json -c shop.orders --key id --format array
  settee export orders.csv -c shop.orders --format csv
  settee export bucket.jsonl --all --atomic`,
		Args: exactly("[FILE]"),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if !slices.Contains(exportFormats, e.format) {
				return fmt.Errorf("--format is %q; use lines, array or csv", e.format)
			}
			return cmp.Or(excludes(cmd, e.format == "csv", "--format csv", "exact", "all"),
				excludes(cmd, e.all, "--all", "collection", "key"), excludes(cmd, e.exact, "--exact", "key"))
		},
	}
	e.keys.addFlags(cmd)
	cmd.Flags().StringVar(&e.keyField, "key", "", "write plain documents, with the key in this `FIELD`; for CSV, name the first column")
	cmd.Flags().StringVar(&e.format, "format", "lines", "the `FORMAT`: lines, array or csv")
	cmd.Flags().BoolVar(&e.exact, "exact", false, "keep every byte of each value, and its extended attributes")
	cmd.Flags().BoolVar(&e.all, "all", false, "write the whole bucket exactly, with its scopes and collections")
	cmd.Flags().BoolVar(&e.atomic, "atomic", false, "read everything as of one moment")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(exportFormats, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return documentCommand(cmd, e.run)
}

func (e *exporter) run(ctx context.Context, c *collection, args []string) error {
	result, from, err := e.measure(ctx, c)
	if err != nil {
		return err
	}
	if e.start, e.end, err = e.keys.bounds(); err != nil {
		return err
	}
	view, writeView := c.view, e.writeJSON
	if e.atomic {
		view = c.db.AtomicView
	}
	if e.format == "csv" {
		writeView = e.writeSheet
	}
	write := func(dst io.Writer) error {
		if e.screen = c.printer; isTerminal(dst) { // the documents are the progress
			e.screen.errOut = io.Discard
		}
		return view(ctx, func(s *client.Snapshot) error { return writeView(ctx, s, c.path, dst) })
	}
	if len(args) == 0 || c.isOutput(args[0]) {
		return write(c.out)
	}
	ctx, stop := interruptible(ctx)
	defer stop()
	if err := writeFile(args[0], write); err != nil {
		return err
	}
	result["exported"], result["file"] = e.count, args[0]
	return c.report(result, "Exported %s from %s to %s.", counted(e.count, "document"), from, args[0])
}

// measure sets the total, and names what is exported for a script and for a person.
func (e *exporter) measure(ctx context.Context, c *collection) (result map[string]any, from string, err error) {
	if e.all {
		if err := c.checkReadsAll(ctx); err != nil {
			return nil, "", err
		}
		scopes, failure := c.scopes(ctx)
		for _, s := range scopes {
			e.total += s.Items
		}
		result, from, err = map[string]any{"bucket": c.bucket}, "the bucket "+c.bucket, failure
	} else {
		source, failure := c.describe(ctx, c.path)
		e.total, result, from, err = source.Items, map[string]any{"collection": source.Path}, source.Path, failure
	}
	if e.keys != (keyRange{}) {
		e.total = -1
	}
	return result, from, err
}

// checkReadsAll refuses a user whose export would pass for the whole bucket, and lack some of it.
func (r *remote) checkReadsAll(ctx context.Context) error {
	var user struct {
		Buckets []struct {
			Name   string
			Rights []string
		}
	}
	if err := r.call(ctx, http.MethodGet, "/v1/rights", &user); err != nil {
		return err
	}
	for _, b := range user.Buckets {
		if b.Name == r.bucket && !slices.Contains(b.Rights, "read") {
			return failf(protocol.CodeForbidden, "--all needs the role reader in all of the bucket %q: export the collections that you may read with -c", r.bucket)
		}
	}
	return nil
}

// pass visits the documents of the collections, one after the other, and counts them.
func (e *exporter) pass(ctx context.Context, s *client.Snapshot, what string, paths []string, visit func(path string, doc client.Document) error) error {
	if e.end != "" && e.start >= e.end {
		return nil
	}
	bar, scan := e.screen.progress(what, e.total, false), s.Scan
	defer dismiss(bar)
	if e.count = 0; e.exact || e.all {
		scan = s.ScanWithXattrs
	}
	for _, path := range paths {
		for doc, err := range scan(ctx, path, e.start, e.end) {
			if e.all && errors.Is(err, client.ErrUnknownCollection) {
				break // it was created between the snapshot and the manifest, so it was empty
			}
			if err == nil {
				err = visit(path, doc)
			}
			if err != nil {
				return err
			}
			e.count++
			_ = bar.Add(1) // fails only past the total, which writers may have raised
		}
	}
	return nil
}

func (e *exporter) writeJSON(ctx context.Context, s *client.Snapshot, path string, dst io.Writer) (err error) {
	w := records.NewWriter(dst, records.Layout{KeyField: e.keyField, Array: e.format == "array", Exact: e.exact || e.all})
	paths := []string{path}
	if e.all {
		if paths, err = writeManifest(ctx, s, w); err != nil {
			return err
		}
	}
	if err := e.pass(ctx, s, "exporting", paths, func(path string, doc client.Document) error {
		if !e.all {
			path = ""
		}
		return w.Write(path, doc)
	}); err != nil {
		return err
	}
	return w.Finish()
}

// writeManifest returns the paths of its collections, in order.
func writeManifest(ctx context.Context, s *client.Snapshot, w *records.Writer) (paths []string, err error) {
	text, err := s.Manifest(ctx)
	if err != nil {
		return nil, err
	}
	manifest, err := collections.Parse(text)
	if err != nil {
		return nil, err
	}
	for _, c := range manifest.Collections() {
		paths = append(paths, manifest.Path(c))
	}
	slices.Sort(paths)
	return paths, w.WriteManifest(text)
}

// writeSheet reads the snapshot twice, so that only the columns are kept in memory.
func (e *exporter) writeSheet(ctx context.Context, s *client.Snapshot, path string, dst io.Writer) error {
	sheet, paths := records.NewSheet(dst, cmp.Or(e.keyField, "key")), []string{path}
	if err := e.pass(ctx, s, "finding the columns", paths, func(_ string, doc client.Document) error { return sheet.Survey(doc) }); err != nil {
		return err
	}
	if err := e.pass(ctx, s, "exporting", paths, func(_ string, doc client.Document) error { return sheet.Write(doc) }); err != nil {
		return err
	}
	return sheet.Finish()
}
