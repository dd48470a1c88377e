package manual

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The internals name Go tests in backticks, and Node.js tests in curly quotes.
var (
	goTest   = regexp.MustCompile("`((?:Test|Fuzz)[A-Z]\\w+)`")
	nodeTest = regexp.MustCompile("“(.+?)”")
)

func TestTheInternalsNameTestsThatExist(t *testing.T) {
	readAll := func(names []string) string {
		var all strings.Builder
		for _, name := range names {
			all.WriteString(read(t, name))
		}
		return all.String()
	}
	internals := readAll(filesUnder(t, "docs/internals", ".md"))
	sources := readAll(filesUnder(t, "internal", "_test.go", ".test.js"))
	for citation, definition := range map[*regexp.Regexp]string{goTest: "func $1(", nodeTest: "test('$1'"} {
		cited := citation.FindAllString(internals, -1)
		require.NotEmpty(t, cited)
		for _, name := range cited {
			assert.True(t, strings.Contains(sources, citation.ReplaceAllString(name, definition)), "there is no test %s", name)
		}
	}
}

func TestUsersPagesNameNoTest(t *testing.T) {
	for _, name := range pageNames(t) {
		if !strings.HasPrefix(name, "docs/internals/") {
			assert.Empty(t, goTest.FindAllString(read(t, name), -1), name)
		}
	}
}
