package records

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agext/levenshtein"

	"github.com/settee/settee/internal/base/textfile"
)

// Shape says which keys an object may have, or each object of an array. A decoder
// passes over a misspelt key and keeps the last of two, and so reads a file with a
// slip in it as one that asks for something else.
type Shape struct {
	// Name is what the object is to a user, such as "a scope".
	Name string
	// Keys has the shape of each key's value, or nil for one that is not looked into.
	Keys map[string]*Shape
	// Open leaves unknown keys to a reader that refuses them, and that ignores case.
	Open bool
}

// CheckKeys returns the first key of valid JSON that is unknown or given twice, or nil.
func CheckKeys(text []byte, shape *Shape) *textfile.Error {
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if err := shape.check(d); err != nil {
		return &textfile.Error{Line: lineAfter(text[:d.InputOffset()]), Reason: err.Error()}
	}
	return nil
}

// check reads one value. Whether it has the right type is for its reader to say.
func (s *Shape) check(d *json.Decoder) error {
	if s == nil {
		return d.Decode(new(json.RawMessage))
	}
	opening, err := d.Token()
	if _, nests := opening.(json.Delim); err != nil || !nests {
		return err
	}
	for seen := map[string]bool{}; d.More(); {
		inner := s
		if opening == json.Delim('{') {
			if inner, err = s.checkKey(d, seen); err != nil {
				return err
			}
		}
		if err := inner.check(d); err != nil {
			return err
		}
	}
	_, err = d.Token()
	return err
}

// checkKey reads a key, and returns the shape of its value.
func (s *Shape) checkKey(d *json.Decoder, seen map[string]bool) (*Shape, error) {
	token, err := d.Token()
	if err != nil {
		return nil, err
	}
	key, _ := token.(string) // the JSON is valid
	if s.Open {
		key = strings.ToLower(key)
	}
	inner, known := s.Keys[key]
	switch {
	case seen[key]:
		return nil, fmt.Errorf("%s has the key %q twice; keep one", s.Name, key)
	case !known && !s.Open:
		return nil, fmt.Errorf("unknown key %q in %s; %s", key, s.Name, s.advise(key))
	}
	seen[key] = true
	return inner, nil
}

// advise names the key that is nearest to an unknown one, or all if none is near.
func (s *Shape) advise(unknown string) string {
	distance := func(key string) int {
		return levenshtein.Distance(strings.ToLower(key), strings.ToLower(strings.TrimSpace(unknown)), nil)
	}
	keys := slices.Sorted(maps.Keys(s.Keys))
	nearest := slices.MinFunc(keys, func(a, b string) int { return distance(a) - distance(b) })
	if distance(nearest) <= (len(nearest)+1)/2 {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "its keys are " + strings.Join(keys, ", ")
}
