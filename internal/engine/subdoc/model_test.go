package subdoc

import (
	"bytes"
	"encoding/json"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

// The fuzz targets repeat each operation on the tree that encoding/json decodes.

// decode returns the tree of text. It reports false if the tree would lose
// something: a repeated name, or a lone surrogate.
func decode(text []byte) (tree any, ok bool) {
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if !Valid(text) || d.Decode(&tree) != nil {
		return nil, false
	}
	again, _ := json.Marshal(tree)
	return tree, tokens(again) == tokens(text) && !bytes.ContainsRune(again, '\ufffd')
}

func tokens(text []byte) (n int) {
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	for ; ; n++ {
		if _, err := d.Token(); err != nil {
			return n
		}
	}
}

func (s step) key() (key string) {
	_ = json.Unmarshal([]byte(`"`+string(s.name)+`"`), &key) // parsePath has checked it
	return key
}

func (s step) position(list []any) int {
	if s.index == lastElement {
		return len(list) - 1
	}
	return s.index
}

func modelGet(tree any, steps []step) (any, protocol.Status) {
	for _, s := range steps {
		object, isObject := tree.(map[string]any)
		list, isList := tree.([]any)
		var found bool
		switch i := s.position(list); {
		case s.named() && isObject:
			tree, found = object[s.key()]
		case s.named() || !isList:
			return nil, mismatch
		case i >= 0 && i < len(list):
			tree, found = list[i], true
		}
		if !found {
			return nil, notFound
		}
	}
	return tree, protocol.StatusOK
}

// modelEdit makes an edit that is known to succeed.
func modelEdit(tree any, op protocol.Opcode, steps []step, values []any) any {
	list, _ := tree.([]any)
	if len(steps) == 0 {
		switch op {
		case opFirst:
			return append(values, list...)
		case opLast, opUnique:
			return append(list, values...)
		case opCounter:
			var n, delta big.Int
			if tree != nil {
				n.SetString(string(tree.(json.Number)), 10)
			}
			delta.SetString(string(values[0].(json.Number)), 10)
			return json.Number(n.Add(&n, &delta).String())
		}
		return values[0]
	}
	s, last := steps[0], len(steps) == 1
	if s.named() {
		if tree == nil {
			tree = map[string]any{}
		}
		if object := tree.(map[string]any); last && op == opRemove {
			delete(object, s.key())
		} else {
			object[s.key()] = modelEdit(object[s.key()], op, steps[1:], values)
		}
		return tree
	}
	i := s.position(list)
	switch {
	case last && op == opRemove:
		return slices.Delete(list, i, i+1)
	case last && op == opInsert:
		return slices.Insert(list, i, values...)
	}
	list[i] = modelEdit(list[i], op, steps[1:], values)
	return list
}

func FuzzGet(f *testing.F) {
	unique := bytes.Replace([]byte(sample), []byte(`"n":8`), []byte(`"m":8`), 1)
	for path := range getCases {
		f.Add(unique, []byte(path))
	}
	f.Fuzz(func(t *testing.T, doc, path []byte) {
		text, status := Get(doc, path)
		n, countStatus := Count(doc, path)
		steps, pathStatus := parsePath(nil, path)
		tree, ok := decode(doc)
		if !ok || pathStatus != protocol.StatusOK || status == protocol.StatusDocTooDeep {
			return
		}
		want, wantStatus := modelGet(tree, steps)
		require.Equal(t, wantStatus, status)
		got, _ := decode(text)
		require.Equal(t, want, got)
		switch want.(type) {
		case []any, map[string]any:
			require.Len(t, want, n)
		default:
			require.NotEqual(t, protocol.StatusOK, countStatus)
		}
	})
}

func FuzzEdit(f *testing.F) {
	for i, c := range append(editCases, parentCases...) {
		f.Add([]byte(c.doc), uint8(c.op-opAdd), []byte(c.path), []byte(c.value), i >= len(editCases))
	}
	f.Fuzz(func(t *testing.T, doc []byte, n uint8, path, value []byte, makeParents bool) {
		op := opAdd + protocol.Opcode(n)%(opCounter-opAdd+1)
		if op == opRemove {
			value = nil
		}
		edited, _, status := Edit{op, path, value, makeParents}.Apply(doc)
		if status != protocol.StatusOK || !Valid(doc) {
			return
		}
		require.True(t, json.Valid(edited), "%s", edited)
		tree, treeOK := decode(doc)
		values, valuesOK := decode(slices.Concat([]byte("["), value, []byte("]")))
		if treeOK && valuesOK {
			steps, _ := parsePath(nil, path)
			got, _ := decode(edited)
			require.Equal(t, modelEdit(tree, op, steps, values.([]any)), got)
		}
	})
}
