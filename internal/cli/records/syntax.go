package records

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/settee/settee/internal/base/textfile"
)

// lookalikes are characters that get into JSON unnoticed, with what to do about them.
var lookalikes = map[rune]string{
	'\'':     "JSON has only double quotes",
	'“':      `it is a curly quote; use "`,
	'”':      `it is a curly quote; use "`,
	'\u00a0': "it is a no-break space; use a plain one",
	'\u200b': "it is a zero-width space; remove it",
	'\ufeff': "it is a byte-order mark, left where files were joined; remove it",
	'\x1a':   "it is the end-of-file mark of DOS; remove it",
	'/':      "JSON has no comments",
	'#':      "JSON has no comments",
	'\n':     "the line ends too soon",
	'\r':     "the line ends too soon",
}

// CheckSyntax returns where and why UTF-8 text is not one JSON value, or nil.
func CheckSyntax(text []byte) *textfile.Error {
	syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage)))
	if !bad {
		return nil
	}
	trimmed := bytes.TrimRight(text, " \t\r\n")
	switch {
	case len(trimmed) == 0:
		return &textfile.Error{Line: 1, Reason: "there is no JSON at all"}
	case errors.Is(json.NewDecoder(bytes.NewReader(text)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF):
		return &textfile.Error{Line: lineAfter(trimmed), Reason: "the JSON stops half-way, so the file may be cut short"}
	}
	before, rest := text[:syntax.Offset-1], text[syntax.Offset-1:]
	found, _ := utf8.DecodeRune(rest)
	// encoding/json quotes only the first byte of a character.
	_, context, _ := bytes.Cut([]byte(syntax.Error()), []byte("' "))
	reason := fmt.Sprintf("invalid JSON: %q %s", found, bytes.TrimPrefix(context, []byte("' ")))
	switch advice := lookalikes[found]; {
	case len(context) == 0:
		reason = "invalid JSON: " + syntax.Error()
	case (found == '}' || found == ']') && bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")):
		reason += "; remove the comma before it"
	case advice != "":
		reason += "; " + advice
	}
	return &textfile.Error{Line: lineAfter(before), Reason: reason}
}

// lineAfter returns the line on which text ends.
func lineAfter(text []byte) int {
	return 1 + bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
}
