package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// longestTransaction is what the daemon allows.
const longestTransaction = time.Hour

// importer stores what a file holds.
type importer struct {
	db  *client.Client
	in  *input
	src *records.Reader
	// targets are the collections that it writes to. An entry that names none goes to the first.
	targets []string
	// now is the daemon's time, by which a record has expired or not.
	now func() time.Time

	stored, overwritten, expired int64
}

// batch is documents that are read together. If err is set it is the last, and
// err is why: io.EOF, or what is wrong with the next record.
type batch struct {
	entries []records.Entry
	err     error
}

// A batch is large enough for its fsync to be a small part of its time.
const (
	batchDocuments = 10_000
	batchBytes     = 2 << 20
)

func (m *importer) read() (b batch) {
	for size := 0; len(b.entries) < batchDocuments && size < batchBytes; {
		e, err := m.src.Next()
		e.Collection = cmp.Or(e.Collection, m.targets[0])
		if b.err = err; err == nil {
			b.err = checkLimits(&e)
		}
		if b.err != nil {
			break
		}
		b.entries, size = append(b.entries, e), size+len(e.Key)+len(e.Value)
		for _, x := range e.Xattrs {
			size += len(x.Name) + len(x.Value)
		}
	}
	return b
}

// checkLimits refuses what the daemon would, while the line is still known.
func checkLimits(e *records.Entry) error {
	longestKey, size, system := document.MaxCollectionKeySize, len(e.Value), 0
	if e.Collection == defaultCollection {
		longestKey = document.MaxKeySize
	}
	for _, x := range e.Xattrs {
		if n := len(document.Xattrs(nil).With([]byte(x.Name), x.Value)); x.Name[0] == '_' {
			system += n
		} else {
			size += n
		}
	}
	exceeds := func(code protocol.Code, what string, size, limit int) error {
		if size <= limit {
			return nil
		}
		return code.Mark(&textfile.Error{Line: e.Line, Reason: fmt.Sprintf("%s %d bytes, and the limit is %d", what, size, limit)})
	}
	return cmp.Or(exceeds(protocol.CodeInvalid, "the key has", len(e.Key), longestKey),
		exceeds(protocol.CodeTooLarge, "the document has", size, document.MaxValueSize),
		exceeds(protocol.CodeTooLarge, "the system xattrs have", system, document.MaxSystemXattrSize))
}

// refusedBatch is a failure to store documents, of which some may be stored.
type refusedBatch struct {
	error
	collection string
	firstLine  int
}

func (e refusedBatch) Unwrap() error { return e.error }

// loader stores documents in one collection, as [client.Collection.Load] does.
type loader func(collection string, docs []client.Document) ([]client.Outcome, error)

// run stores each batch while it reads the next.
func (m *importer) run(ctx context.Context, load loader) error {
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
		if err := m.store(b.entries, load); err != nil {
			return err
		}
		if errors.Is(b.err, io.EOF) {
			return nil
		} else if b.err != nil {
			return m.in.blame(b.err)
		}
	}
}

// store loads each stretch of entries that are of one collection.
func (m *importer) store(entries []records.Entry, load loader) error {
	for len(entries) > 0 {
		var docs []client.Document
		first, now := entries[0], m.now()
		for ; len(entries) > 0 && entries[0].Collection == first.Collection; entries = entries[1:] {
			// Storing a record that has expired would delete the live document with its key.
			if doc := entries[0].Document; doc.Expiry.IsZero() || doc.Expiry.After(now) {
				docs = append(docs, doc)
			} else {
				m.expired++
			}
		}
		if len(docs) == 0 {
			continue
		}
		outcomes, err := load(first.Collection, docs)
		if err != nil {
			return refusedBatch{err, first.Collection, first.Line}
		}
		for _, outcome := range outcomes {
			if m.stored++; outcome == client.Replaced {
				m.overwritten++
			}
		}
	}
	return nil
}

func (m *importer) plainly(ctx context.Context) error {
	err := m.run(ctx, func(collection string, docs []client.Document) ([]client.Outcome, error) {
		// What counts is a document's first outcome: a repeat replaces only itself.
		first := make([]client.Outcome, len(docs))
		return first, patiently(ctx, func() error {
			outcomes, err := m.db.Collection(collection).Load(ctx, docs, client.Durable())
			for i, outcome := range outcomes {
				first[i] = cmp.Or(first[i], outcome)
			}
			return err
		})
	})
	switch refused, partly := errors.AsType[refusedBatch](err); {
	case err == nil:
		return nil
	case partly && records.KeysAreRandom(m.src.Key):
		return fmt.Errorf("the records before line %d were imported, some after it may have been, and importing again would store them twice: %w", refused.firstLine, err)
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
		if err := write(); !errors.Is(err, client.ErrTemporary) || errors.Is(err, client.ErrNoLeader) || pause > longestPause {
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
	ctx, cancel := context.WithTimeoutCause(wire.Impatient(ctx), longestTransaction, errors.New("the import took more than an hour, which is the limit of a transaction"))
	defer cancel()
	var locks []client.Lock
	for _, collection := range m.targets {
		locks = append(locks, client.RangeLock(collection, "", ""))
	}
	err := m.db.Transact(ctx, locks, func(tx *client.Tx) error {
		return m.run(ctx, func(collection string, docs []client.Document) ([]client.Outcome, error) {
			return tx.Collection(collection).Load(ctx, docs)
		})
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, client.ErrAmbiguous):
		return fmt.Errorf("either everything was imported or nothing was: %w", err)
	}
	return fmt.Errorf("nothing was imported: %w", err)
}
