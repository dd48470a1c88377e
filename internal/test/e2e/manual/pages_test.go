package manual

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var repository = os.DirFS("../../../..")

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(repository, name)
	require.NoError(t, err)
	return string(text)
}

// filesUnder returns the files in a directory, at any depth, whose names end in one of the suffixes.
func filesUnder(t *testing.T, dir string, suffixes ...string) (names []string) {
	t.Helper()
	require.NoError(t, fs.WalkDir(repository, dir, func(name string, _ fs.DirEntry, err error) error {
		if path.Base(name) == "node_modules" {
			return fs.SkipDir
		}
		for _, suffix := range suffixes {
			if strings.HasSuffix(name, suffix) {
				names = append(names, name)
			}
		}
		return err
	}))
	require.NotEmpty(t, names)
	return names
}

func pageNames(t *testing.T) []string {
	t.Helper()
	return append(filesUnder(t, "docs", ".md"), "README.md")
}

// page is a Markdown file, parted into its fenced blocks and the rest.
type page struct {
	prose  string
	blocks []block
}

type block struct {
	language string
	lines    []string
}

func readPage(t *testing.T, name string) (p page) {
	t.Helper()
	var open *block
	for line := range strings.Lines(read(t, name)) {
		language, fence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case fence && open == nil:
			open = &block{language: language}
		case fence:
			p.blocks, open = append(p.blocks, *open), nil
		case open != nil:
			open.lines = append(open.lines, strings.TrimSuffix(line, "\n"))
		default:
			p.prose += line
		}
	}
	require.Nil(t, open, "%s ends inside a block", name)
	return p
}
