package test

import (
	"go/build"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A group is a folder and the packages in it, as layers, top first. A package
// imports only from the layers after its own. "." is the folder's own package.
type group struct {
	folder string
	layers []string
}

// rows are the groups, top first. Outside its group, a package imports only
// from the rows after its own. So the actors, which share a row and a layer,
// never import one another.
var rows = [][]group{
	{{"cmd", []string{"settee"}}, {"internal/test", []string{"compare crashfs testbed"}}},
	{{"internal/cli", []string{".", "bench watch", "records"}}},
	{{"internal", []string{"daemon"}}},
	{{"internal/api", []string{"admin server", "auth backup console scan slow status topology", "setup"}}},
	{{"internal/cluster", []string{".", "meta", "group transport", "raftlog"}}},
	{{".", []string{"actors"}}},
	{
		{".", []string{"vbucket flusher compactor lockmanager"}},
		{"internal/actors", []string{"cleanup dcp fetcher revert balancer standin steward txn"}},
	},
	{{"internal/actors", []string{"peers"}}},
	{{".", []string{"messages"}}},
	{
		{".", []string{"client"}},
		{"internal/engine", []string{"feed", "actorkit cache kv", "subdoc"}},
	},
	{{"internal/storage", []string{"dump undo", "store", "disk"}}},
	{{"internal/model", []string{"collections memtext wire", "document protocol schema"}}},
	{{"internal/base", []string{"config metrics version", "textfile"}}},
}

// A place is where a package stands in rows.
type place struct{ row, group, layer int }

func (p place) above(q place) bool {
	return p.row < q.row || p.row == q.row && p.group == q.group && p.layer < q.layer
}

func places() map[string]place {
	all := map[string]place{}
	for r, row := range rows {
		for g, group := range row {
			for l, layer := range group.layers {
				for name := range strings.FieldsSeq(layer) {
					all[path.Join(group.folder, name)] = place{r, g, l}
				}
			}
		}
	}
	return all
}

func TestPackagesImportOnlyFromBelow(t *testing.T) {
	const root, module = "../..", "github.com/settee/settee/"
	placed, unseen := places(), places()
	require.NoError(t, filepath.WalkDir(root, func(dir string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(filepath.ToSlash(dir), root+"/")
		switch {
		case err != nil || !entry.IsDir():
			return err
		case slices.Contains([]string{".git", "internal/test/e2e", "internal/test/interop"}, name):
			return filepath.SkipDir
		}
		p, _ := build.ImportDir(dir, 0) // a directory without Go files has none listed
		if len(p.GoFiles) == 0 || slices.Equal(p.GoFiles, []string{"doc.go"}) {
			return nil
		}
		if _, ok := placed[name]; !ok {
			t.Errorf("%s is in no group", name)
		}
		delete(unseen, name)
		for _, imported := range p.Imports {
			if below, ours := strings.CutPrefix(imported, module); ours && !placed[name].above(placed[below]) {
				t.Errorf("%s imports %s, which is not below it", name, below)
			}
		}
		return nil
	}))
	require.Empty(t, unseen, "a group names a package that is gone")
}
