package records

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
)

// documentsIn returns the documents before the first fault.
func documentsIn(text []byte, keyField string) (docs []client.Document, fault error) {
	for r := NewReader(bytes.NewReader(text), Options{Key: keyField}); ; {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return docs, nil
		} else if err != nil {
			return docs, err
		}
		docs = append(docs, e.Document)
	}
}

func exported(t *testing.T, docs []client.Document, keyField string, array bool) []byte {
	var text bytes.Buffer
	w := NewWriter(&text, Layout{KeyField: keyField, Array: array})
	for _, doc := range docs {
		require.NoError(t, w.Write("", doc))
	}
	require.NoError(t, w.Finish())
	return text.Bytes()
}

// FuzzImport checks that what can be imported can be exported, and that a second
// trip through both changes nothing.
func FuzzImport(f *testing.F) {
	f.Add([]byte(`{"key":"a","value":{"n":1.50}}`+"\r\n"+`{"key_base64":"/w==","text":" 7","flags":3,"expiry":9}`), false, false)
	f.Add([]byte(`[{"key":"a","value_base64":""}, {"key":"b","text":"\ud834"},]`), false, true)
	f.Add([]byte(`[{"id":"a","n":[1,{}]},{"n":"}","id":7}] x`), true, true)
	f.Add([]byte("Title\r\nid;n\r\n7;\"a\r\nb\"\r\n"), true, false)
	f.Fuzz(func(t *testing.T, text []byte, bare, array bool) {
		keyField := ""
		if bare {
			keyField = "id"
		}
		docs, err := documentsIn(text, keyField)
		if err != nil {
			require.IsType(t, &textfile.Error{}, err)
		}
		first := exported(t, docs, keyField, array)
		again, err := documentsIn(first, keyField)
		require.NoError(t, err)
		require.Len(t, again, len(docs))
		for i, doc := range docs {
			require.Equal(t, doc.Key, again[i].Key)
		}
		require.Equal(t, string(first), string(exported(t, again, keyField, array)))
	})
}
