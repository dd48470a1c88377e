package cli

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/protocol"
)

func collectionCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:     "collection",
		Aliases: []string{"collections"},
		Short:   "List, create, drop and flush collections",
		Example: "  settee collection list\n  settee collection create shop.invoices",
	}, listCollectionsCommand(), createCollectionCommand(),
		changeCollectionCommand("drop", "Delete a collection and its documents", http.MethodDelete, "", "Dropped"),
		changeCollectionCommand("flush", "Delete a collection's documents, and keep the collection", http.MethodPost, "/flush", "Flushed"))
}

func listCollectionsCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:         "list [SCOPE]",
		Short:       "List the collections of the bucket or of a scope",
		Example:     "  settee collection list\n  settee collection list shop --json",
		Args:        exactly("[SCOPE]"),
		Annotations: map[string]string{completesTo: scopeNames},
	}, func(ctx context.Context, r *remote, args []string) error {
		scopes, err := r.scopes(ctx, args...)
		if err != nil {
			return err
		}
		list, rows := []status.Collection{}, [][]string{{"COLLECTION", "ID", "DOCUMENTS", "DATA", "MAX TTL"}}
		for _, s := range scopes {
			for _, c := range s.Collections {
				ttl := "-"
				if c.MaxTTL != 0 {
					ttl = (time.Duration(c.MaxTTL) * time.Second).String()
				}
				list, rows = append(list, c), append(rows, []string{c.Path, c.ID, humanize.Comma(c.Items), byteSize(c.DataBytes), ttl})
			}
		}
		return r.table(list, rows)
	})
}

func createCollectionCommand() *cobra.Command {
	var maxTTL string
	cmd := &cobra.Command{
		Use:     "create SCOPE.NAME",
		Short:   "Create a collection in a scope that exists",
		Example: "  settee collection create shop.invoices\n  settee collection create shop.sessions --max-ttl 24h",
		Args:    exactly("SCOPE.NAME"),
	}
	cmd.Flags().StringVar(&maxTTL, "max-ttl", "", "the longest life of a document: a `DURATION`, or never (default: the bucket's)")
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		scope, name, err := splitPath(args[0])
		if err != nil {
			return err
		}
		form := url.Values{"name": {name}}
		switch d, err := time.ParseDuration(maxTTL); {
		case maxTTL == "":
		case maxTTL == "never":
			form.Set("maxTTL", "-1")
		case err != nil || d <= 0 || d%time.Second != 0:
			return usagef("--max-ttl is %q; use whole seconds, written like 90s or 24h, or never", maxTTL)
		default:
			form.Set("maxTTL", strconv.FormatInt(int64(d/time.Second), 10))
		}
		return r.editManifest(ctx, http.MethodPost, "/"+url.PathEscape(scope)+"/collections", form, "Created the collection "+scope+"."+name)
	})
}

func changeCollectionCommand(verb, short, method, suffix, done string) *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:         verb + " SCOPE.NAME",
		Short:       short,
		Long:        short + ". " + irreversible,
		Example:     "  settee collection " + verb + " shop.carts",
		Args:        exactly("SCOPE.NAME"),
		Annotations: map[string]string{completesTo: collectionNames},
	}, func(ctx context.Context, r *remote, args []string) error {
		scope, name, err := splitPath(args[0])
		if err != nil {
			return err
		}
		return r.editManifest(ctx, method, collectionRoute(scope, name)+suffix, nil, done+" the collection "+scope+"."+name)
	})
}

const irreversible = "It asks no question, and cannot be undone."

func collectionRoute(scope, name string) string {
	return "/" + url.PathEscape(scope) + "/collections/" + url.PathEscape(name)
}

// splitPath reads scope.collection. Both names must be there: a script whose
// variable is unset must not drop the default collection.
func splitPath(path string) (scope, name string, err error) {
	scope, name, _ = strings.Cut(path, ".")
	if scope == "" || name == "" {
		return "", "", usagef("%q is not of the form scope.collection, such as shop.carts or %s", path, defaultCollection)
	}
	return scope, name, cmp.Or(checkName("scope", scope), checkName("collection", name))
}

// checkName also keeps a name such as ".." out of a URL.
func checkName(kind, name string) error {
	if err := config.CheckName(name); err != nil {
		return failf(protocol.CodeInvalid, "invalid %s name: %w", kind, err)
	}
	return nil
}

// manifestChange is the daemon's answer to one.
type manifestChange struct {
	UID string `json:"uid"`
}

// edit makes a request below the bucket's scopes.
func (r *remote) edit(ctx context.Context, method, route string, form url.Values) (change manifestChange, err error) {
	path := "/pools/default/buckets/" + url.PathEscape(r.bucket) + "/scopes" + route
	err = r.send(ctx, method, path, "application/x-www-form-urlencoded", strings.NewReader(form.Encode()), &change)
	return change, err
}

func (r *remote) editManifest(ctx context.Context, method, route string, form url.Values, done string) error {
	change, err := r.edit(ctx, method, route, form)
	if err != nil {
		return err
	}
	return r.report(change, "%s.", done)
}

// describe returns the collection at a path, in which an empty name is the default.
func (r *remote) describe(ctx context.Context, path string) (status.Collection, error) {
	scope, name, dotted := strings.Cut(path, ".")
	if !dotted {
		_, _, err := splitPath(path)
		return status.Collection{}, err
	}
	scopes, err := r.scopes(ctx)
	for _, s := range scopes {
		for _, c := range s.Collections {
			if s.Name == cmp.Or(scope, collections.DefaultName) && c.Name == cmp.Or(name, collections.DefaultName) {
				return c, nil
			}
		}
	}
	return status.Collection{}, cmp.Or(err, r.noCollection(path))
}

func (r *remote) noCollection(path string) error {
	return failf(protocol.CodeNoCollection, "there is no collection %s in the bucket %q: `settee collection list` shows those that you may see", printable(path), r.bucket)
}

// explain words the refusals of the binary port that concern a whole collection.
func (r *remote) explain(err error, path string) error {
	switch statusOf(err) {
	case protocol.StatusUnknownCollection, protocol.StatusUnknownScope:
		return r.noCollection(path)
	case protocol.StatusNotMyVBucket:
		return failf(protocol.CodeReplica, "the bucket %q is a replica, or has a vbucket that is not active: use its source, or run `settee promote`", r.bucket)
	default:
		return err
	}
}
