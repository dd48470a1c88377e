package records

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
)

func TestBareDocumentsCarryTheirKeys(t *testing.T) {
	for value, want := range map[string]string{
		`{}`:                      `{"id":"7"}`,
		" {\n\"n\": 1.50 }":       `{"id":"7","n":1.50}`,
		`{"n":"<{>", "id":7}`:     `{"n":"<{>","id":7}`,
		`{"a":{"id":1},"id":"7"}`: `{"a":{"id":1},"id":"7"}`,
	} {
		var out bytes.Buffer
		w := NewWriter(&out, Layout{KeyField: "id"})
		require.NoError(t, w.Write("", client.Document{Key: "7", Value: []byte(value)}))
		require.NoError(t, w.Finish())
		require.Equal(t, want+"\n", out.String())
	}
	for _, tc := range []struct{ key, value, want string }{
		{"7", `[]`, "not a JSON object"},
		{"7", `null`, "not a JSON object"},
		{"7", `{"id":8}`, "which is not its key"},
		{"7", `{"id":8,"id":7}`, "twice"},
		{"\xff", `{}`, "its key is not UTF-8"},
	} {
		err := NewWriter(&bytes.Buffer{}, Layout{KeyField: "id"}).Write("", client.Document{Key: tc.key, Value: []byte(tc.value)})
		require.ErrorContains(t, err, tc.want, tc.value)
	}
}

func TestAnEmptyArrayIsJSON(t *testing.T) {
	var out bytes.Buffer
	require.NoError(t, NewWriter(&out, Layout{Array: true}).Finish())
	require.Equal(t, "[]\n", out.String())
}

// FuzzRoundTrip checks that any document comes back from its record, less only
// the layout of JSON, and from an exact one whole.
func FuzzRoundTrip(f *testing.F) {
	for i, value := range []string{"", "null", " 7", "7\n", "text\x00\u2028", "\xff", "\"\xff\"", `"\ud800"`, "\ufffd", "{ \"n\": 1.0 }\n"} {
		f.Add("k"+value, []byte(value), uint32(i), uint32(i), i%2 == 0, true)
		f.Add("k"+value, []byte(value), uint32(i), uint32(i), i%2 == 1, false)
	}
	f.Fuzz(func(t *testing.T, key string, value []byte, flags, expiry uint32, array, exact bool) {
		doc := client.Document{Key: key + "k", Value: value, Flags: flags}
		if expiry != 0 {
			doc.Expiry = time.Unix(int64(expiry), 0)
		}
		if exact {
			doc.Xattrs = []client.Xattr{{Name: "z\"", Value: []byte(`{"a":[1.0,"},"]}`)}, {Name: "_s", Value: []byte("null")}}
		}
		var file, compact bytes.Buffer
		w := NewWriter(&file, Layout{Array: array, Exact: exact})
		require.NoError(t, w.Write("", doc))
		require.NoError(t, w.Write("", doc))
		require.NoError(t, w.Finish())
		docs, _, err := readAll(&file, "")
		require.NoError(t, err)
		require.Len(t, docs, 2)

		if !exact && IsJSON(value) && json.Compact(&compact, value) == nil && bytes.ContainsAny(compact.Bytes()[:1], "{[") {
			value = compact.Bytes()
		}
		require.Equal(t, string(value), string(docs[1].Value))
		doc.Value, docs[1].Value = nil, nil
		require.Equal(t, doc, docs[1])
	})
}
