package records

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
)

// keyRule makes the keys of bare documents from what --key says: the name of one
// field, or a template.
type keyRule struct {
	spec  string
	parts []keyPart
	// flaw is what is wrong with the spec as a template. It may still be a field's name.
	flaw    error
	settled bool
	made    uint64
}

type keyPart struct {
	kind partKind
	text string // the literal text, or the field's name
	from uint64 // where a counter starts
}

type partKind uint8

const (
	literalPart partKind = iota
	fieldPart
	randomPart
	counterPart
)

var placeholder = regexp.MustCompile(`%[^%]*%|#UUID#|#MONO_INCR(\[[^#]*)?#`)

func newKeyRule(spec string) *keyRule {
	r, end := &keyRule{spec: spec}, 0
	for _, at := range placeholder.FindAllStringIndex(spec, -1) {
		r.parts = append(r.parts, keyPart{text: spec[end:at[0]]}, r.parsePart(spec[at[0]:at[1]]))
		end = at[1]
	}
	if r.parts = append(r.parts, keyPart{text: spec[end:]}); !slices.ContainsFunc(r.parts, func(p keyPart) bool { return p.kind != literalPart }) {
		r.parts = []keyPart{{kind: fieldPart, text: spec}}
	}
	return r
}

func (r *keyRule) parsePart(text string) keyPart {
	switch {
	case text == "%%":
		return keyPart{text: "%"}
	case text[0] == '%':
		return keyPart{kind: fieldPart, text: strings.Trim(text, "%")}
	case text == "#UUID#":
		return keyPart{kind: randomPart}
	case text == "#MONO_INCR#":
		return keyPart{kind: counterPart, from: 1}
	}
	digits := strings.TrimSuffix(strings.TrimPrefix(text, "#MONO_INCR["), "]#")
	from, err := strconv.ParseUint(digits, 10, 63) // so that no file can make it wrap
	if err != nil {
		r.flaw = fmt.Errorf("--key has %s, and a counter starts at a whole number, as in #MONO_INCR[100]#", text)
	}
	return keyPart{kind: counterPart, from: from}
}

// KeysAreRandom reports whether a second import with that --key may make other keys.
func KeysAreRandom(spec string) bool {
	return slices.Contains(newKeyRule(spec).parts, keyPart{kind: randomPart})
}

// settle lets the first record decide: if it has a field that is named as the whole
// spec, the spec is that name, however much it looks like a template.
func (r *keyRule) settle(isField bool) error {
	if !r.settled && isField {
		r.parts, r.flaw = []keyPart{{kind: fieldPart, text: r.spec}}, nil
	}
	r.settled = true
	return r.flaw
}

func (r *keyRule) isTemplate() bool { return len(r.parts) > 1 }

// fields returns the names of those that a key is made of.
func (r *keyRule) fields() (names []string) {
	for _, p := range r.parts {
		if p.kind == fieldPart {
			names = append(names, p.text)
		}
	}
	return names
}

// next returns the key of the next record, of which textOf reads a field.
func (r *keyRule) next(textOf func(field string) (string, error)) (string, error) {
	if !r.isTemplate() {
		return textOf(r.spec)
	}
	var key strings.Builder
	for _, p := range r.parts {
		text, err := p.text, error(nil)
		switch p.kind {
		case literalPart:
		case fieldPart:
			text, err = textOf(p.text)
		case randomPart:
			text = uuid.NewString()
		case counterPart:
			text = strconv.FormatUint(p.from+r.made, 10)
		}
		if err != nil {
			return "", err
		}
		key.WriteString(text)
	}
	r.made++
	return key.String(), nil
}
