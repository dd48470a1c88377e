package config

import (
	"os"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/settee/settee/internal/base/textfile"
)

const passwordSpelling = `put a password in double quotes, and in it write \" for ", \\ for \, $${ for ${ and %%{ for %{`

// secretSources are the endings of the keys that can give a password. Each reader
// returns "" if its key is absent or it has reported a mistake.
var secretSources = []struct {
	suffix string
	read   func(b *block, key string) string
}{
	{"", literalPassword},
	{"_env", environmentPassword},
	{"_file", filePassword},
}

func decodePassword(b *block) Secret { return decodeSecret(b, "password") }

// decodeSecret reads the one source that b may have of the secret with that name.
func decodeSecret(b *block, name string) Secret {
	var secret, given string
	for _, source := range secretSources {
		key := name + source.suffix
		value := source.read(b, key)
		if !b.has(key) {
			continue
		}
		if given != "" {
			b.add(b.at.key(key), "%s and %s are both set; keep one", given, key)
		} else if value == "" {
			b.add(b.at.key(key), "%s gives an empty %s; choose one", key, name)
		}
		secret, given = value, key
	}
	if given != "" {
		b.blamed[b.at.key(name)] = true // whatever went wrong, it is not missing
	}
	return Secret(secret)
}

// literalPassword converts nothing: the number 007 would become "7".
func literalPassword(b *block, key string) string {
	expr := b.expression(key)
	if expr == nil {
		return ""
	}
	value, diagnostics := expr.Value(nil)
	if diagnostics.HasErrors() || value.Type() != cty.String || value.IsNull() {
		b.add(b.at.key(key), "%s is not plain text; %s", key, passwordSpelling)
		return ""
	}
	return value.AsString()
}

func environmentPassword(b *block, key string) string {
	var variable string
	if !b.text(key, &variable) {
		return ""
	}
	password, ok := os.LookupEnv(variable)
	if !ok {
		b.add(b.at.key(key), "%s names %q, which is not set; set it in the daemon's environment", key, variable)
	}
	return password
}

func filePassword(b *block, key string) string {
	var path string
	raw, ok := b.file(key, &path)
	if !ok {
		return ""
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		b.add(b.at.key(key), "%s %s: %v", key, path, err)
	}
	return strings.TrimRight(string(text), "\r\n")
}
