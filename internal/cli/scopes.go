package cli

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/model/protocol"
)

func scopeCommand() *cobra.Command {
	list := clientCommand(&cobra.Command{
		Use:     "list",
		Short:   "List the bucket's scopes",
		Example: "  settee scope list",
		Args:    exactly(),
	}, listScopes)
	create := clientCommand(&cobra.Command{
		Use:     "create NAME",
		Short:   "Create an empty scope",
		Example: "  settee scope create archive",
		Args:    exactly("NAME"),
	}, func(ctx context.Context, r *remote, args []string) error {
		return r.editManifest(ctx, http.MethodPost, "", url.Values{"name": args}, "Created the scope "+args[0])
	})
	change := func(verb, short string, run func(ctx context.Context, r *remote, scope string) error) *cobra.Command {
		return clientCommand(&cobra.Command{
			Use:         verb + " NAME",
			Short:       short,
			Long:        short + ".\n" + irreversible,
			Example:     "  settee scope " + verb + " archive",
			Args:        exactly("NAME"),
			Annotations: map[string]string{completesTo: scopeNames},
		}, func(ctx context.Context, r *remote, args []string) error {
			if err := checkName("scope", args[0]); err != nil {
				return err
			}
			return run(ctx, r, args[0])
		})
	}
	return family(&cobra.Command{
		Use:     "scope",
		Aliases: []string{"scopes"},
		Short:   "List, create, drop and flush scopes",
		Example: "  settee scope list\n  settee scope create archive",
	}, list, create,
		change("drop", "Delete a scope with its collections and their documents", dropScope),
		change("flush", "Delete the documents of a scope's collections, one collection at a time", flushScope))
}

// scopes returns the bucket's scopes, or only the named one.
func (r *remote) scopes(ctx context.Context, only ...string) ([]status.Scope, error) {
	var contents status.Contents
	if err := r.call(ctx, http.MethodGet, r.v1("collections"), &contents); err != nil || len(only) == 0 {
		return contents.Scopes, err
	}
	for _, s := range contents.Scopes {
		if s.Name == only[0] {
			return []status.Scope{s}, nil
		}
	}
	return nil, failf(protocol.CodeNoCollection, "there is no scope %s in the bucket %q: `settee scope list` shows those there are", printable(only[0]), r.bucket)
}

func listScopes(ctx context.Context, r *remote, _ []string) error {
	scopes, err := r.scopes(ctx)
	if err != nil {
		return err
	}
	rows := [][]string{{"SCOPE", "ID", "COLLECTIONS", "DOCUMENTS", "DATA"}}
	for _, s := range scopes {
		rows = append(rows, []string{s.Name, s.ID, strconv.Itoa(len(s.Collections)), humanize.Comma(s.Items), byteSize(s.DataBytes)})
	}
	return r.table(scopes, rows)
}

func dropScope(ctx context.Context, r *remote, scope string) error {
	return r.editManifest(ctx, http.MethodDelete, "/"+url.PathEscape(scope), nil, "Dropped the scope "+scope)
}

func flushScope(ctx context.Context, r *remote, scope string) error {
	found, err := r.scopes(ctx, scope)
	if err != nil {
		return err
	}
	flushed := []string{}
	for _, c := range found[0].Collections {
		if _, err := r.edit(ctx, http.MethodPost, collectionRoute(scope, c.Name)+"/flush", nil); err != nil {
			return fmt.Errorf("cannot flush %s, after flushing %s: %w", c.Path, counted(int64(len(flushed)), "collection"), err)
		}
		flushed = append(flushed, c.Path)
	}
	return r.report(map[string][]string{"flushed": flushed}, "Flushed %s of the scope %s.", counted(int64(len(flushed)), "collection"), scope)
}
