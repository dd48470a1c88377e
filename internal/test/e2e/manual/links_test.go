package manual

import (
	"io/fs"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

var (
	link        = regexp.MustCompile(`\]\(([^):]+)\)`) // one with a colon leads elsewhere
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the names that GitHub gives a page's headings.
func (p page) anchors() (names []string) {
	for _, m := range heading.FindAllStringSubmatch(p.prose, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return names
}

func TestEveryLinkResolves(t *testing.T) {
	for _, name := range pageNames(t) {
		for _, m := range link.FindAllStringSubmatch(readPage(t, name).prose, -1) {
			file, anchor, anchored := strings.Cut(m[1], "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			_, err := fs.Stat(repository, target)
			if assert.NoError(t, err, "%s links to %s", name, m[1]) && anchored {
				assert.Contains(t, readPage(t, target).anchors(), anchor, "%s links to %s", name, m[1])
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	const index = "docs/README.md"
	listed := read(t, index)
	for _, name := range filesUnder(t, "docs", ".md") {
		assert.True(t, name == index || strings.Contains(listed, "]("+strings.TrimPrefix(name, "docs/")+")"), "%s lacks %s", index, name)
	}
}

func TestEveryFolderThatIsNamedExists(t *testing.T) {
	folder := regexp.MustCompile(`\binternal(/\w+)+(\.\w+)?`)
	for _, name := range pageNames(t) {
		for _, named := range folder.FindAllString(read(t, name), -1) {
			_, err := fs.Stat(repository, named)
			assert.NoError(t, err, "%s names %s", name, named)
		}
	}
}
