package cli

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/admin"
	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/cluster"
)

// completesTo annotates a command whose arguments name things that exist. Its value
// has a kind of name for each, with spaces between them.
const (
	completesTo     = "completes-to"
	bucketNames     = "buckets"
	nodeNames       = "nodes"
	userNames       = "users"
	scopeNames      = "scopes"
	collectionNames = "collections"
)

// loadCompletion is what to type in each shell.
var loadCompletion = map[string]string{
	"bash":       "source <(settee completion bash)",
	"zsh":        "source <(settee completion zsh)",
	"fish":       "settee completion fish | source",
	"powershell": "settee completion powershell | Out-String | Invoke-Expression",
}

// completeArgument offers the names that the command's annotation asks for. If it
// has none, only a FILE or a PATH completes to files.
func (r *remote) completeArgument(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	var kind string
	if kinds := strings.Fields(cmd.Annotations[completesTo]); len(args) < len(kinds) {
		kind = kinds[len(args)]
	}
	switch {
	case kind == nodeNames:
		return r.completeNodes(cmd)
	case kind == bucketNames:
		return r.completeBuckets(cmd, args, typed)
	case kind == userNames:
		return r.completeUsers(cmd)
	case kind == scopeNames:
		return r.completeScopes(cmd)
	case kind == collectionNames:
		return r.completeCollections(cmd, args, typed)
	case len(args) == 0 && (strings.Contains(cmd.Use, "FILE") || strings.Contains(cmd.Use, "PATH")):
		return nil, cobra.ShellCompDirectiveDefault
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

// suggest asks the daemon on the shell's behalf. A failure just suggests nothing.
func (r *remote) suggest(cmd *cobra.Command, path func() string, reply any) {
	ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Second)
	defer cancel()
	if r.prepare(cmd) == nil {
		_ = r.call(ctx, http.MethodGet, path(), reply)
		r.http.CloseIdleConnections()
	}
}

func (r *remote) completeBuckets(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	var buckets []struct{ Name string }
	r.suggest(cmd, func() string { return bucketsRoute }, &buckets)
	for _, b := range buckets {
		names = append(names, b.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (r *remote) completeNodes(cmd *cobra.Command) (names []string, _ cobra.ShellCompDirective) {
	var s cluster.Status
	r.suggest(cmd, func() string { return "/v1/cluster" }, &s)
	for _, n := range s.Nodes {
		names = append(names, n.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// completeUsers offers those that a command can change.
func (r *remote) completeUsers(cmd *cobra.Command) (names []string, _ cobra.ShellCompDirective) {
	var users []admin.User
	r.suggest(cmd, func() string { return "/v1/users" }, &users)
	for _, u := range users {
		if u.Source != admin.FromConfig {
			names = append(names, u.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// completeGrants offers each role in each bucket.
func completeGrants(cmd *cobra.Command, args []string, typed string) (grants []string, _ cobra.ShellCompDirective) {
	if completeBuckets, ok := cmd.GetFlagCompletionFunc("bucket"); ok {
		buckets, _ := completeBuckets(cmd, args, typed)
		for _, bucket := range buckets {
			for _, role := range roleNames {
				grants = append(grants, bucket+"="+role)
			}
		}
	}
	return grants, cobra.ShellCompDirectiveNoFileComp
}

func (r *remote) completeScopes(cmd *cobra.Command) (names []string, _ cobra.ShellCompDirective) {
	var contents status.Contents
	r.suggest(cmd, func() string { return r.v1("collections") }, &contents)
	for _, s := range contents.Scopes {
		names = append(names, s.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (r *remote) completeCollections(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	var contents status.Contents
	r.suggest(cmd, func() string { return r.v1("collections") }, &contents)
	for _, s := range contents.Scopes {
		for _, c := range s.Collections {
			names = append(names, c.Path)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
