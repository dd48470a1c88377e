package config

import (
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/stretchr/testify/require"
)

// TestMistakes parses each file or environment under testdata. Wherever one holds a password
// that must not be shown, it is "hunter2".
func TestMistakes(t *testing.T) {
	t.Setenv("SETTEE_TEST_EMPTY", "")
	t.Setenv("SETTEE_TEST_SAMPLE", "settee")
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			_, err := Parse([]byte(d.Input), "c.hcl")
			if d.Cmd == "environment" {
				var c *Config
				if c, err = fromLines(d.Input); err == nil {
					return summarize(c)
				}
			}
			if err == nil {
				return "ok"
			}
			require.NotContains(t, err.Error(), "hunter2")
			return err.Error()
		})
	})
}

func TestLegacyCodePageIsRefused(t *testing.T) {
	_, err := Parse([]byte("\n# caf\xe9\n"), "c.hcl")
	require.ErrorContains(t, err, "c.hcl:2: the text is not UTF-8")
}

func TestValidate(t *testing.T) {
	require.NoError(t, NewBucket("travel-sample_1.0%").Validate())

	b := NewBucket("..")
	b.VBuckets = 0
	b.MaxTTL = 1500 * time.Millisecond
	b.Scopes = []Scope{{Name: "shop", Collections: []string{"a", "a"}}}
	require.EqualError(t, b.Validate(), strings.Join([]string{
		`bucket name ".." starts with '.'; start it with a letter or a digit`,
		`vbuckets is 0; use 1 to 1024`,
		`max_ttl is 1.5s; use whole seconds up to 2147483647, or 0 for no limit`,
		`collection "a" appears twice in scope "shop"; remove one`,
	}, "\n"))
}

func TestCheckName(t *testing.T) {
	for _, name := range []string{"a", "0", "-a", "a%_-Z", "_default", "_sys$tem", strings.Repeat("a", 251)} {
		require.NoError(t, CheckName(name))
	}
	for name, want := range map[string]string{
		"":                       "0 bytes long",
		strings.Repeat("a", 252): "252 bytes long",
		"%a":                     "starts with '%'",
		"$a":                     "starts with '$'",
		"a$":                     "holds '$'",
		"a.b":                    "holds '.'",
		"café":                   "holds 'é'",
	} {
		require.ErrorContains(t, CheckName(name), want)
	}
}
