package config

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"
	"github.com/zclconf/go-cty/cty/gocty"
)

// block reads typed values out of one HCL block. Each reader leaves its
// destination, which holds the default, alone if the key is absent or mistaken.
// The keys asked for are the schema: [block.finish] refuses all others.
//
// gohcl would be shorter, but it keeps no lines for the checks that follow, and
// its messages cannot be kept from quoting a password.
type block struct {
	*mistakes
	body *hclsyntax.Body
	at   place
	dir  string // where relative paths start

	keys     []string
	children []string
}

func (b *block) has(key string) bool { return b.body.Attributes[key] != nil }

// expression returns the right-hand side of key, or nil.
func (b *block) expression(key string) hcl.Expression {
	b.keys = append(b.keys, key)
	if !b.has(key) {
		return nil
	}
	attribute := b.body.Attributes[key]
	b.lines[b.at.key(key)] = attribute.NameRange.Start.Line
	return attribute.Expr
}

// evaluate stores a constant in dst, with HCL's usual conversions between types.
func evaluate[T any](expr hcl.Expression, as cty.Type, dst *T) bool {
	value, diagnostics := expr.Value(nil)
	if diagnostics.HasErrors() {
		return false
	}
	value, err := convert.Convert(value, as)
	return err == nil && gocty.FromCtyValue(value, dst) == nil
}

// read reports whether key is present and was stored in dst.
func read[T any](b *block, key string, as cty.Type, want string, dst *T) bool {
	expr := b.expression(key)
	if expr == nil {
		return false
	}
	ok := evaluate(expr, as, dst)
	if !ok {
		b.add(b.at.key(key), "%s must be %s", key, want)
	}
	return ok
}

func (b *block) text(key string, dst *string) bool {
	return read(b, key, cty.String, "text in double quotes", dst)
}

func (b *block) number(key string, dst *int) { read(b, key, cty.Number, "a whole number", dst) }
func (b *block) flag(key string, dst *bool)  { read(b, key, cty.Bool, "true or false", dst) }

func (b *block) choice(key string, dst *string, choices ...string) {
	var s string
	if !b.text(key, &s) {
		return
	}
	if !slices.Contains(choices, s) {
		b.add(b.at.key(key), "%s is %q; use one of %s", key, s, strings.Join(choices, ", "))
		return
	}
	*dst = s
}

func (b *block) size(key string, dst *int64) {
	var s string
	if !b.text(key, &s) {
		return
	}
	n, err := ParseSize(s)
	if err != nil {
		b.add(b.at.key(key), "%s %v", key, err)
		return
	}
	*dst = n
}

func (b *block) duration(key string, dst *time.Duration) {
	var s string
	if !b.text(key, &s) {
		return
	}
	d, err := time.ParseDuration(s)
	if err != nil {
		b.add(b.at.key(key), `%s is %q, which is not a duration; write it like "30s", "15m" or "72h"`, key, s)
		return
	}
	*dst = d
}

// path resolves the default as well as a value from the file.
func (b *block) path(key string, dst *string) bool {
	ok := b.text(key, dst)
	if ok && *dst == "" {
		b.add(b.at.key(key), "%s is empty; give a path", key)
		return false
	}
	if *dst != "" && !filepath.IsAbs(*dst) {
		*dst = filepath.Join(b.dir, *dst)
	}
	return ok
}

// file is path for a file that must be readable now, and returns its contents.
func (b *block) file(key string, dst *string) (contents []byte, ok bool) {
	if !b.path(key, dst) {
		return nil, false
	}
	contents, err := os.ReadFile(*dst)
	if err != nil {
		b.add(b.at.key(key), "%s: %v; name a file that the daemon can read", key, err)
	}
	return contents, err == nil
}

// texts reads a list, and notes the line of each element.
func (b *block) texts(key string, dst *[]string) {
	expr := b.expression(key)
	if expr == nil {
		return
	}
	elements, diagnostics := hcl.ExprList(expr)
	if diagnostics.HasErrors() {
		b.add(b.at.key(key), `%s must be a list, like ["a", "b"]`, key)
	}
	for _, element := range elements {
		line := element.Range().Start.Line
		var s string
		if !evaluate(element, cty.String, &s) {
			b.addLine(line, "each of %s must be text in double quotes", key)
			continue
		}
		b.lines[b.at.key(key).index(len(*dst))] = line
		*dst = append(*dst, s)
	}
}

// single decodes the block of this kind, if there is one.
func (b *block) single(kind string, decode func(*block)) {
	for i, child := range b.childrenOf(kind) {
		line := child.TypeRange.Start.Line
		if i > 0 {
			b.addLine(line, "a second %s block; merge it into the one on line %d", kind, b.lineOf(b.at.key(kind)))
			continue
		}
		if len(child.Labels) > 0 {
			b.addLine(line, "%s takes no name; write %s { ... }", kind, kind)
		}
		b.enter(child, b.at.key(kind), decode)
	}
}

// named decodes each block of this kind. decode must append one element to its
// list each time, as places count on that.
func (b *block) named(kind string, decode func(name string, b *block)) {
	for i, child := range b.childrenOf(kind) {
		at := b.at.key(kind).index(i)
		b.enter(child, at, func(inner *block) {
			var name string
			if len(child.Labels) == 1 {
				name = child.Labels[0]
			} else {
				b.add(at.key("name"), `%s takes one name; write %s "NAME" { ... }`, kind, kind)
			}
			decode(name, inner)
		})
	}
}

func (b *block) childrenOf(kind string) []*hclsyntax.Block {
	b.children = append(b.children, kind)
	return slices.DeleteFunc(slices.Clone(b.body.Blocks), func(c *hclsyntax.Block) bool { return c.Type != kind })
}

func (b *block) enter(child *hclsyntax.Block, at place, decode func(*block)) {
	b.lines[at] = child.TypeRange.Start.Line
	inner := &block{mistakes: b.mistakes, body: child.Body, at: at, dir: b.dir}
	decode(inner)
	inner.finish()
}

// finish reports the keys and blocks that no reader asked for.
func (b *block) finish() {
	known := strings.Join(slices.Concat(b.keys, b.children), ", ")
	for _, key := range slices.Sorted(maps.Keys(b.body.Attributes)) {
		line := b.body.Attributes[key].NameRange.Start.Line
		if slices.Contains(b.children, key) {
			b.addLine(line, "%s is a block; write it with braces and no equals sign", key)
		} else if !slices.Contains(b.keys, key) {
			b.addLine(line, "unknown key %q; here you can set %s", key, known)
		}
	}
	for _, child := range b.body.Blocks {
		line := child.TypeRange.Start.Line
		if slices.Contains(b.keys, child.Type) {
			b.addLine(line, "%s is not a block; write %s = ...", child.Type, child.Type)
		} else if !slices.Contains(b.children, child.Type) {
			b.addLine(line, "unknown block %q; here you can set %s", child.Type, known)
		}
	}
}
