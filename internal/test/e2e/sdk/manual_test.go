package sdk

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The manual backs its claims with Go tests in backticks, and Node.js tests in curly quotes.
func TestTheManualNamesTestsThatExist(t *testing.T) {
	read := func(patterns ...string) string {
		var all strings.Builder
		for _, pattern := range patterns {
			for _, path := range must(filepath.Glob("../../../../" + pattern))(t) {
				all.Write(must(os.ReadFile(path))(t))
			}
		}
		return all.String()
	}
	manual := read("docs/reference/compatibility.md", "docs/how-to/security.md")
	sources := read("internal/*/*_test.go", "internal/*/*/*_test.go", "internal/test/e2e/*/*_test.go", "internal/test/interop/node/*.test.js")
	for citation, definition := range map[string]string{"`(Test\\w+)`": "func $1(", "“(.+?)”": "test('$1'"} {
		pattern := regexp.MustCompile(citation)
		cited := pattern.FindAllString(manual, -1)
		require.NotEmpty(t, cited)
		for _, name := range cited {
			assert.True(t, strings.Contains(sources, pattern.ReplaceAllString(name, definition)), "there is no test %s", name)
		}
	}
}
