package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/collections"
)

type importFlags struct {
	records.Options
	separator   string
	all, atomic bool
}

func importCommand() *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Load documents from JSON or from a table such as CSV",
		Long: `Load documents from JSON Lines, a JSON array or a table, packed with gzip or not;
- is standard input. Each object or row is stored whole, and replaces any document
with its key. When the command succeeds, the documents are on disk.

--key names the field or column that has the key, or is a template with %FIELD%,
#UUID# or #MONO_INCR#. Without it, the file must hold records as export writes
them. A record that has expired is skipped.

A bad record ends the import and is named by its line. Those before it are stored,
unless --atomic is given. That loads everything or nothing, in one transaction of
up to an hour, during which other users of the collection wait.`,
		Example: `  settee import orders.csv -c shop.orders --key id
  settee import orders.json.gz -c shop.orders --key 'order::%id%' --atomic
  settee export -c shop.orders | settee import - -c shop.carts
  settee import bucket.jsonl --all`,
		Args: exactly("FILE"),
		PreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			if f.separator != "" {
				f.Separator, err = records.ParseSeparator(f.separator)
			}
			return cmp.Or(excludes(cmd, f.all, "--all", "collection", "key", "separator", "all-text"), err)
		},
	}
	cmd.Flags().StringVar(&f.Key, "key", "", "the `FIELD` that holds each key, or a template such as 'user::%id%'")
	cmd.Flags().StringVar(&f.separator, "separator", "", "the `CHAR` between a table's cells (default: a comma, semicolon or tab, as in the header)")
	cmd.Flags().BoolVar(&f.AllText, "all-text", false, "store a table's every cell as a string")
	cmd.Flags().BoolVar(&f.all, "all", false, "load what export --all wrote, and create the collections that are missing")
	cmd.Flags().BoolVar(&f.atomic, "atomic", false, "load everything or nothing, in one transaction")
	return documentCommand(cmd, f.run)
}

// excludes refuses any of the flags if a choice that leaves no room for them was made.
func excludes(cmd *cobra.Command, made bool, choice string, flags ...string) error {
	for _, flag := range flags {
		if f := cmd.Flags().Lookup(flag); made && f.Value.String() != f.DefValue {
			return fmt.Errorf("%s and --%s exclude each other", choice, flag)
		}
	}
	return nil
}

func (f *importFlags) run(ctx context.Context, c *collection, args []string) (err error) {
	m, result, into := &importer{db: c.db}, map[string]any{"bucket": c.bucket}, "the bucket "+c.bucket
	if !f.all {
		target, err := c.describe(ctx, c.path)
		if err != nil {
			return err
		}
		m.targets, result, into = []string{target.Path}, map[string]any{"collection": target.Path}, target.Path
	}
	if m.now, err = c.clock(ctx); err != nil {
		return err
	}
	if m.in, err = c.openInput(args[0]); err != nil {
		return err
	}
	defer m.in.close()
	bar := c.progress("importing", m.in.size, true)
	f.Warn = func(format string, args ...any) {
		_ = bar.Clear() // the next bytes draw it again
		c.warn("%s: %s", m.in.name, fmt.Sprintf(format, args...))
	}
	m.src = records.NewReader(io.TeeReader(m.in, bar), f.Options)
	err = f.load(ctx, c, m)
	if dismiss(bar); err != nil {
		return err
	}
	if m.stored+m.expired == 0 && !f.all { // right for an empty collection's export, but also what a failed one leaves
		c.warn("%s has no records", m.in.name)
	}
	summary := fmt.Sprintf("Imported %s into %s.", counted(m.stored, "document"), into)
	if m.overwritten > 0 {
		summary += fmt.Sprintf(" Documents overwritten: %s.", humanize.Comma(m.overwritten))
	}
	if m.expired > 0 {
		summary += fmt.Sprintf(" Skipped %s that had expired.", counted(m.expired, "record"))
	}
	result["imported"], result["overwritten"], result["expired"] = m.stored, m.overwritten, m.expired
	return c.report(result, "%s", summary)
}

func (f *importFlags) load(ctx context.Context, c *collection, m *importer) error {
	if f.all {
		manifest, err := m.src.Manifest()
		if err != nil {
			return fmt.Errorf("nothing was imported: %w", m.in.blame(err))
		}
		if err := c.ensure(ctx, manifest); err != nil {
			return fmt.Errorf("no document was imported: %w", err)
		}
		for _, target := range manifest.Collections() {
			m.targets = append(m.targets, manifest.Path(target))
		}
		if len(m.targets) == 0 { // so any record is a bad one, and there is nothing to lock
			m.targets = []string{""}
			return m.plainly(ctx)
		}
	}
	load := m.plainly
	if f.atomic {
		load = m.atomically
	}
	err := load(ctx)
	if refused, ok := errors.AsType[refusedBatch](err); ok {
		c.path = refused.collection // for the message, if it has been dropped
	}
	return err
}

// clock returns the daemon's. Going by this machine's, if that is slow, would send
// the daemon records that it takes to have expired.
func (r *remote) clock(ctx context.Context) (now func() time.Time, err error) {
	response, err := r.open(ctx, http.MethodGet, r.v1("manifest"), "", nil)
	if err != nil {
		return nil, err
	}
	var skew time.Duration
	// The header has whole seconds, so a small difference says nothing.
	if date, err := http.ParseTime(response.Header.Get("Date")); err == nil && time.Until(date).Abs() > 2*time.Second {
		skew = time.Until(date)
	}
	return func() time.Time { return time.Now().Add(skew) }, response.Body.Close()
}

// ensure creates those of a manifest's scopes and collections that the bucket lacks.
// It goes one at a time and by name, because a whole manifest would drop whatever
// others create meanwhile, and could give an ID a second use.
func (r *remote) ensure(ctx context.Context, wanted *collections.Manifest) error {
	present, err := r.names(ctx)
	if err != nil {
		return err
	}
	create := func(kind, name, route string, form url.Values) error {
		if present[name] {
			return nil
		}
		if _, err := r.edit(ctx, http.MethodPost, route, form); err != nil {
			if present, _ = r.names(ctx); !present[name] { // unless another was quicker
				return fmt.Errorf("cannot create the %s %s: %w", kind, name, err)
			}
		}
		return nil
	}
	for _, s := range wanted.Scopes() {
		if err := create("scope", s.Name, "", url.Values{"name": {s.Name}}); err != nil {
			return err
		}
		for _, c := range wanted.In(s.ID) {
			form := url.Values{"name": {c.Name}, "maxTTL": {strconv.Itoa(int(c.MaxTTL.Seconds))}}
			if c.MaxTTL.Set && c.MaxTTL.Seconds == 0 {
				form.Set("maxTTL", "-1") // never, where zero is the bucket's limit
			}
			if err := create("collection", wanted.Path(c), "/"+url.PathEscape(s.Name)+"/collections", form); err != nil {
				return err
			}
		}
	}
	return nil
}

// names returns the set of the bucket's scopes and of its collections' paths.
func (r *remote) names(ctx context.Context) (map[string]bool, error) {
	scopes, err := r.scopes(ctx)
	names := map[string]bool{}
	for _, s := range scopes {
		names[s.Name] = true
		for _, c := range s.Collections {
			names[c.Path] = true
		}
	}
	return names, err
}
