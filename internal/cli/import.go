package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/document"
)

// longestTransaction is what the daemon allows.
const longestTransaction = time.Hour

func importCommand() *cobra.Command {
	var (
		keyField string
		atomic   bool
	)
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Load documents from JSON Lines or a JSON array",
		Long: `Load documents from JSON Lines or a JSON array; - is standard input. Each object
is stored whole, under the string or number in the field that --key names, and
replaces any document with that key. Without --key, the file must hold records as
export writes them. When the command succeeds, the documents are on disk.

A bad record ends the import and is named by its line. Those before it are stored,
unless --atomic is given. That loads everything or nothing, in one transaction of
up to an hour, during which other users of the collection wait.`,
		Example: `  settee import orders.jsonl -c shop.orders --key id
  settee import orders.json -c shop.orders --key id --atomic
  settee export -c shop.orders | settee import - -c shop.carts`,
		Args: exactly("FILE"),
	}
	cmd.Flags().StringVar(&keyField, "key", "", "the `FIELD` of each object that holds its key")
	cmd.Flags().BoolVar(&atomic, "atomic", false, "load everything or nothing, in one transaction")
	return documentCommand(cmd, func(ctx context.Context, c *collection, args []string) error {
		target, err := c.describe(ctx, c.path)
		if err != nil {
			return err
		}
		in, err := c.openInput(args[0])
		if err != nil {
			return err
		}
		defer in.close()
		bar := c.progress("importing", in.size, true)
		load := &importer{collection: c, in: in, src: records.NewReader(io.TeeReader(in, bar), keyField), longestKey: document.MaxCollectionKeySize}
		if target.Path == defaultCollection {
			load.longestKey = document.MaxKeySize
		}
		if atomic {
			err = load.atomically(ctx)
		} else {
			err = load.plainly(ctx)
		}
		if dismiss(bar); err != nil {
			return err
		}
		if load.stored+load.expired == 0 { // right for an empty collection's export, but also what a failed one leaves
			c.warn("%s has no records", in.name)
		}
		summary := fmt.Sprintf("Imported %s into %s.", counted(load.stored, "document"), target.Path)
		if load.expired > 0 {
			summary += fmt.Sprintf(" Skipped %s that had expired.", counted(load.expired, "record"))
		}
		return c.report(map[string]any{"collection": target.Path, "imported": load.stored, "expired": load.expired}, "%s", summary)
	})
}

type importer struct {
	*collection
	in         *input
	src        *records.Reader
	longestKey int
	stored     int64
	expired    int64
}

// batch is documents that are stored together. If err is set it is the last, and
// err is why: io.EOF, or what is wrong with the next record.
type batch struct {
	docs      []client.Document
	firstLine int
	err       error
}

// A batch is large enough for its fsync to be a small part of its time.
const (
	batchDocuments = 10_000
	batchBytes     = 2 << 20
)

func (m *importer) read() (b batch) {
	for size := 0; len(b.docs) < batchDocuments && size < batchBytes; {
		doc, line, err := m.src.Next()
		switch {
		case err != nil:
			b.err = err
		case len(doc.Key) > m.longestKey:
			b.err = &textfile.Error{Line: line, Reason: fmt.Sprintf("the key has %d bytes, and the limit is %d", len(doc.Key), m.longestKey)}
		case len(doc.Value) > document.MaxValueSize:
			b.err = &textfile.Error{Line: line, Reason: fmt.Sprintf("the document has %d bytes, and the limit is %d", len(doc.Value), document.MaxValueSize)}
		case len(b.docs) == 0:
			b.firstLine = line
		}
		if b.err != nil {
			break
		}
		b.docs, size = append(b.docs, doc), size+len(doc.Key)+len(doc.Value)
	}
	return b
}

// refusedBatch is a failure to store a batch, of which some may be stored.
type refusedBatch struct {
	error
	firstLine int
}

func (e refusedBatch) Unwrap() error { return e.error }

// run stores each batch while it reads the next.
func (m *importer) run(ctx context.Context, store func([]client.Document) error) error {
	ahead := make(chan batch, 1)
	readAhead := func() { ahead <- m.read() }
	go readAhead()
	for {
		var b batch
		select {
		case b = <-ahead:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if b.err == nil {
			go readAhead()
		}
		// Storing a record that has expired would delete the live document with its key.
		read, now := len(b.docs), time.Now()
		b.docs = slices.DeleteFunc(b.docs, func(doc client.Document) bool { return !doc.Expiry.IsZero() && !doc.Expiry.After(now) })
		if m.expired += int64(read - len(b.docs)); len(b.docs) > 0 {
			if err := store(b.docs); err != nil {
				return refusedBatch{err, b.firstLine}
			}
		}
		if m.stored += int64(len(b.docs)); errors.Is(b.err, io.EOF) {
			return nil
		} else if b.err != nil {
			return m.in.blame(b.err)
		}
	}
}

func (m *importer) plainly(ctx context.Context) error {
	err := m.run(ctx, func(docs []client.Document) error {
		return patiently(ctx, func() error { return m.plain().UpsertAll(ctx, docs, client.Durable()) })
	})
	switch refused, partly := errors.AsType[refusedBatch](err); {
	case err == nil:
		return nil
	case partly:
		return fmt.Errorf("the records before line %d were imported, some after it may have been, and importing again is safe: %w", refused.firstLine, err)
	case m.stored == 0:
		return fmt.Errorf("nothing was imported: %w", err)
	}
	return fmt.Errorf("the import stopped after %s: %w", counted(m.stored, "document"), err)
}

// patiently repeats a write, which must be safe to repeat, while the daemon asks for time.
func patiently(ctx context.Context, write func() error) error {
	const longestPause = 8 * time.Second
	for pause := 50 * time.Millisecond; ; pause *= 2 {
		if err := write(); !errors.Is(err, client.ErrTemporary) || pause > longestPause {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (m *importer) atomically(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, longestTransaction, errors.New("the import took more than an hour, which is the limit of a transaction"))
	defer cancel()
	err := m.db.Transact(ctx, []client.Lock{client.RangeLock(m.path, "", "")}, func(tx *client.Tx) error {
		return m.run(ctx, func(docs []client.Document) error { return tx.Collection(m.path).UpsertAll(ctx, docs) })
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, client.ErrAmbiguous):
		return fmt.Errorf("either everything was imported or nothing was: %w", err)
	}
	return fmt.Errorf("nothing was imported: %w", err)
}
