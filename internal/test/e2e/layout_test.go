// Package e2e holds, in its subdirectories, the tests that run a whole daemon.
// Its own test is of the whole source tree.
package e2e

import (
	"go/build"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// rows are the packages, top first. Each imports only from the rows after its own.
var rows = []string{
	"cmd/settee internal/test/compare",
	"internal/cli internal/test/testbed",
	"internal/daemon internal/cli/bench internal/cli/watch",
	"internal/api/server internal/api/admin internal/cli/records",
	"internal/api/status internal/api/scan internal/api/topology internal/api/console internal/api/backup",
	"actors",
	"vbucket flusher compactor lockmanager internal/actors/txn internal/actors/dcp internal/actors/fetcher",
	"messages internal/storage/undo",
	"internal/storage/store client internal/engine/kv internal/engine/cache internal/engine/actorkit",
	"internal/model/collections internal/engine/subdoc internal/model/wire internal/api/auth",
	"internal/model/protocol internal/model/document internal/model/schema internal/base/config internal/base/metrics internal/storage/disk internal/base/version",
	"internal/base/textfile",
}

func rowOf(name string) int {
	return slices.IndexFunc(rows, func(row string) bool { return slices.Contains(strings.Fields(row), name) })
}

func TestPackagesImportOnlyFromBelow(t *testing.T) {
	const root, module = "../../..", "github.com/settee/settee/"
	found := 0
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		name := strings.TrimPrefix(filepath.ToSlash(path), root+"/")
		switch {
		case err != nil || !entry.IsDir():
			return err
		case slices.Contains([]string{".git", "internal/test/e2e", "internal/test/interop"}, name):
			return filepath.SkipDir
		}
		p, _ := build.ImportDir(path, 0) // a directory without Go files has none listed
		if len(p.GoFiles) == 0 {
			return nil
		}
		if found++; rowOf(name) < 0 {
			t.Errorf("%s is in no row", name)
		}
		for _, imported := range p.Imports {
			if below, ours := strings.CutPrefix(imported, module); ours && rowOf(below) <= rowOf(name) {
				t.Errorf("%s imports %s, which is not below it", name, below)
			}
		}
		return nil
	}))
	require.Len(t, strings.Fields(strings.Join(rows, " ")), found, "a row names a package that is gone")
}
