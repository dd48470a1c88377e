package config

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/textfile"
)

func FuzzConfiguration(f *testing.F) {
	f.Add(defaultHCL)
	f.Add([]byte("bucket \"b\" {\n memory = \"1.5GiB\"\n max_ttl = \"1h\"\n vbuckets = 1e9\n scope \"s\" { collections = [\"a\", 1] }\n}"))
	f.Add([]byte("user \"u\" {\n password = \"p\"\n buckets = { b = \"reader\" }\n}\nlisten { kv = \"[::1]:0\" }"))
	f.Add([]byte("limits { connections = null }\nbucket {"))
	f.Add([]byte("cluster {\n node = \"a\"\n listen = \":1\"\n secret = \"0123456789abcdef\"\n peers = { a = \"h:1\", (null) = 2 }\n join = [\"h:2\"]\n}"))
	readsElsewhere := regexp.MustCompile(`_file|_env`)
	f.Fuzz(func(t *testing.T, src []byte) {
		if text, _ := textfile.Decode(src); readsElsewhere.Match(text) {
			return
		}
		c, err := Parse(src, "f.hcl")
		if err != nil {
			require.Regexp(t, `^f\.hcl:`, err.Error())
			return
		}
		for _, b := range c.Buckets {
			require.NoError(t, b.Validate())
		}
	})
}
