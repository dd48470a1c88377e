package config

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/settee/settee/internal/base/textfile"
)

// Load is [Parse] for a file. Relative paths start at the file's directory, so
// the daemon finds the same data wherever it is started.
func Load(path string) (*Config, error) {
	src, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	return parse(src, path, filepath.Dir(path))
}

// Parse decodes and checks a configuration, and fetches the passwords that it
// refers to. Relative paths are left relative to the working directory. The
// error lists every mistake, one to a line, as "filename:line: what; what to do".
func Parse(src []byte, filename string) (*Config, error) {
	return parse(src, filename, "")
}

func parse(src []byte, filename, dir string) (*Config, error) {
	m := newMistakes()
	body := parseSyntax(src, m)
	if body == nil {
		return nil, m.err(filename)
	}
	c := decodeConfig(&block{mistakes: m, body: body, at: root, dir: dir})
	c.check(m)
	if err := m.err(filename); err != nil {
		return nil, err
	}
	return c, nil
}

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// parseSyntax returns nil if the file's structure is in doubt, because checking
// what the parser salvaged would report mistakes that are not there.
func parseSyntax(src []byte, m *mistakes) *hclsyntax.Body {
	text, err := textfile.Decode(src)
	if bad, ok := errors.AsType[*textfile.Error](err); ok {
		m.addLine(bad.Line, "%s", bad.Reason)
		return nil
	}
	text = []byte(lineEndings.Replace(string(text)))

	file, diagnostics := hclsyntax.ParseConfig(text, "", hcl.InitialPos)
	body := file.Body.(*hclsyntax.Body)
	lines := bytes.Split(text, []byte{'\n'})
	for _, d := range diagnostics {
		line := 1
		if d.Subject != nil {
			line = min(d.Subject.Start.Line, len(lines))
		}
		if d.Summary == "Attribute redefined" {
			m.addLine(line, "%s is set twice in this block; remove one", d.Subject.SliceBytes(text))
			continue
		}
		body = nil
		if bytes.Contains(lines[line-1], []byte("password")) || bytes.Contains(lines[line-1], []byte("secret")) {
			// HCL's explanations quote the source.
			m.addLine(line, "this line is not valid HCL; %s", passwordSpelling)
		} else {
			m.addLine(line, "%s: %s", d.Summary, strings.Join(strings.Fields(d.Detail), " "))
		}
	}
	return body
}
