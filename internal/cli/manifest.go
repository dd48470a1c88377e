package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/collections"
)

// manifestShape has the keys that the daemon reads, and the few more that Couchbase
// prints. The ports ignore any other, but here a misspelt "collections" would drop
// a scope's every collection.
var manifestShape = &records.Shape{Name: "a manifest", Keys: map[string]*records.Shape{
	"uid": nil, "force": nil, "history": nil,
	"scopes": {Name: "a scope", Keys: map[string]*records.Shape{
		"name": nil, "uid": nil, "limits": nil, "history": nil,
		"collections": {Name: "a collection", Keys: map[string]*records.Shape{
			"name": nil, "uid": nil, "maxTTL": nil, "max_ttl": nil, "history": nil, "metered": nil, "flush_uid": nil,
		}},
	}},
}}

func manifestCommand() *cobra.Command {
	get := clientCommand(&cobra.Command{
		Use:     "get",
		Short:   "Print the manifest",
		Example: "  settee manifest get > manifest.json",
		Args:    exactly(),
	}, func(ctx context.Context, r *remote, _ []string) error {
		var text json.RawMessage
		if err := r.call(ctx, http.MethodGet, r.v1("manifest"), &text); err != nil {
			return err
		}
		indented, _ := json.MarshalIndent(text, "", "  ") // it was decoded as JSON
		return r.report(text, "%s", indented)
	})
	return family(&cobra.Command{
		Use:     "manifest",
		Short:   "Print or replace the list of scopes and collections",
		Example: "  settee manifest get > manifest.json\n  settee manifest apply manifest.json",
	}, get, applyManifestCommand())
}

func applyManifestCommand() *cobra.Command {
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Replace the manifest",
		Long: `Replace the manifest with FILE, or with standard input for -, and list what that
changes. Its "uid" must be above the current one. A scope or collection that it
leaves out is dropped, with its documents. A key that is unknown or given twice
is refused.`,
		Example: "  settee manifest apply manifest.json --dry-run\n  settee manifest apply manifest.json",
		Args:    exactly("FILE"),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "list the changes, and make none")
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		text, err := r.readJSON(args[0], manifestShape)
		if err != nil {
			return err
		}
		update, err := r.planManifest(ctx, text)
		if err != nil {
			return err
		}
		documents, err := r.documentsLost(ctx, update)
		if err != nil {
			return err
		}
		changes, lines := describeUpdate(update, documents)
		result := struct {
			manifestChange
			Changes   []string         `json:"changes"`
			Applied   bool             `json:"applied"`
			Documents map[string]int64 `json:"documents_deleted,omitempty"`
		}{manifestChange{update.To.UID.String()}, changes, !dryRun, documents}
		summary := "Nothing was changed: this was a dry run."
		if !dryRun {
			if err := r.send(ctx, http.MethodPut, r.v1("manifest"), "application/json", bytes.NewReader(text), &result.manifestChange); err != nil {
				return err
			}
			summary = fmt.Sprintf("The manifest has the uid %s.", result.UID)
		}
		return r.report(result, "%s", strings.Join(append(lines, summary), "\n"))
	})
}

// planManifest works out what a manifest would change. Only the daemon knows the bucket's limits.
func (r *remote) planManifest(ctx context.Context, text []byte) (*collections.Update, error) {
	next, err := collections.Parse(text)
	if err != nil {
		return nil, err
	}
	var currentText json.RawMessage
	if err := r.call(ctx, http.MethodGet, r.v1("manifest"), &currentText); err != nil {
		return nil, err
	}
	current, err := collections.Parse(currentText)
	if err != nil {
		return nil, err
	}
	return collections.Plan(current, collections.Replace(next), collections.Limits{Scopes: math.MaxInt32, Collections: math.MaxInt32})
}

// documentsLost counts the documents that an update drops or flushes, by collection.
func (r *remote) documentsLost(ctx context.Context, u *collections.Update) (map[string]int64, error) {
	emptied := map[string]bool{}
	for _, id := range u.Emptied() {
		emptied[id.String()] = true
	}
	if len(emptied) == 0 {
		return nil, nil
	}
	documents := map[string]int64{}
	scopes, err := r.scopes(ctx)
	for _, s := range scopes {
		for _, c := range s.Collections {
			if emptied[c.ID] && c.Items > 0 {
				documents[c.Path] = c.Items
			}
		}
	}
	return documents, err
}

// describeUpdate lists the changes, and lists them again with the documents that each deletes.
func describeUpdate(u *collections.Update, documents map[string]int64) (changes, lines []string) {
	changes = []string{}
	holding := func(path string) string {
		if documents[path] == 0 {
			return ""
		}
		return " (" + counted(documents[path], "document") + ")"
	}
	for _, e := range u.Events {
		var change, cost string
		switch c := e.Collection; {
		case e.Kind == collections.ScopeCreate:
			change = "create scope " + e.Scope.Name
		case e.Kind == collections.ScopeDrop:
			change = "drop scope " + e.Scope.Name
		case e.Kind == collections.End:
			change, cost = "drop collection "+u.From.Path(c), holding(u.From.Path(c))
		case e.Kind == collections.Modify:
			change = "modify collection " + u.To.Path(c)
		case u.From.Collection(c.ID) != nil:
			change, cost = "flush collection "+u.To.Path(c), holding(u.To.Path(c))
		default:
			change = "create collection " + u.To.Path(c)
		}
		changes, lines = append(changes, change), append(lines, change+cost)
	}
	return changes, lines
}
