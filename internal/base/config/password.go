package config

import (
	"os"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/settee/settee/internal/base/textfile"
)

const passwordSpelling = `put a password in double quotes, and in it write \" for ", \\ for \, $${ for ${ and %%{ for %{`

// passwordSources are the keys that can give a password. Each reader returns ""
// if its key is absent or it has reported a mistake.
var passwordSources = []struct {
	key  string
	read func(b *block, key string) string
}{
	{"password", literalPassword},
	{"password_env", environmentPassword},
	{"password_file", filePassword},
}

// decodePassword reads the one source of a password that b may have.
func decodePassword(b *block) Secret {
	var password, given string
	for _, source := range passwordSources {
		value := source.read(b, source.key)
		if !b.has(source.key) {
			continue
		}
		if given != "" {
			b.add(b.at.key(source.key), "%s and %s are both set; keep one", given, source.key)
		} else if value == "" {
			b.add(b.at.key(source.key), "%s gives an empty password; choose one", source.key)
		}
		password, given = value, source.key
	}
	if given != "" {
		b.blamed[b.at.key("password")] = true // whatever went wrong, it is not missing
	}
	return Secret(password)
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
