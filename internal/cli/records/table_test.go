package records

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
)

// readTable returns each document as its key and value, and the warnings.
func readTable(src io.Reader, opts Options) (docs []string, warnings string, err error) {
	opts.Warn = func(format string, args ...any) { warnings += fmt.Sprintf(format+"\n", args...) }
	for r := NewReader(src, opts); ; {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return docs, warnings, nil
		} else if err != nil {
			return docs, warnings, err
		}
		docs = append(docs, e.Key+" "+string(e.Value))
	}
}

func packed(text string) string {
	var raw bytes.Buffer
	w := gzip.NewWriter(&raw)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return raw.String()
}

const cleanTable = "id,name,note\n1,\"Ann, \"\"A\"\"\",\"a\nb\"\n007,Bé,\n"

// savedTables are the clean one as others save it, each with the warning that it earns.
var savedTables = map[string]string{
	cleanTable:                     "",
	strings.TrimSpace(cleanTable):  "",
	"\ufeff\ufeff" + cleanTable:    "",
	cleanTable + "\x1a":            "",
	"sep=,\r\n" + cleanTable:       "",
	"\n,,\n" + cleanTable + ",,,,": "",
	packed(cleanTable):             "",
	packed(packed(cleanTable[:9]) + packed(cleanTable[9:])):                     "",
	strings.ReplaceAll(cleanTable, "\n", "\r\n"):                                "",
	strings.ReplaceAll(cleanTable, "\n", "\r"):                                  "",
	"id,name,note\r\r\n1,\"Ann, \"\"A\"\"\",\"a\nb\"\r\r\n007,Bé,\r\r\n":        "",
	"id,name,note\n1,\"Ann, \"\"A\"\"\",\"a\nb\"\r007,Bé,\r\n":                  "",
	"id;name;note\n1;\"Ann, \"\"A\"\"\";\"a\nb\"\n;;\n007;Bé;\n":                "",
	"\tid\tname\tnote\n\t1\t\"Ann, \"\"A\"\"\"\t\"a\nb\"\n\t007\tBé\t\n":        "",
	"id,name,note,,\n1,\"Ann, \"\"A\"\"\",\"a\nb\",,\n007,Bé,,,\n":              "",
	"id, name, note\n1, \"Ann, \"\"A\"\"\", \"a\nb\"\n007, Bé, \n":              "",
	"\"id\",name\u00a0,\"note \"\n\"1\",\"Ann, \"\"A\"\"\",\"a\nb\"\n007,Bé,\n": "",
	"The 5\" list; id,\n\n" + cleanTable:                                        "the header is on line 3",
	strings.Repeat("a long title\n", 9000) + cleanTable:                         "the header is on line 9001",
	strings.Replace(cleanTable, "007", "\ufeffid,name,note\n007", 1):            "line 4 repeats the header",
	strings.Replace(cleanTable, "Bé,", "Bé", 1):                                 "line 4 has fewer cells",
	strings.Repeat(" ", headerReach+1) + "\n" + cleanTable:                      "",
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	want := []string{`1 {"id":1,"name":"Ann, \"A\"","note":"a\nb"}`, `007 {"id":"007","name":"Bé","note":""}`}
	for text, warning := range savedTables {
		docs, warnings, err := readTable(iotest.OneByteReader(strings.NewReader(text)), Options{Key: "id"})
		require.NoError(t, err, "%.80q", text)
		require.Equal(t, want, docs, "%.80q", text)
		require.Contains(t, warnings, warning, "%.80q", text)
		require.Equal(t, warning == "", warnings == "", "%.80q: %s", text, warnings)
	}
}

func TestARowOfTotalsIsWarnedOf(t *testing.T) {
	docs, warnings, err := readTable(strings.NewReader("id,n\na,1\nTotal,1\n"), Options{Key: "id"})
	require.NoError(t, err)
	require.Len(t, docs, 2)
	require.Contains(t, warnings, "line 3 looks like a row of totals")
}

func TestWhatACellBecomes(t *testing.T) {
	const values, texts = "0 -0 12.50 -123456789012345 0.00000000000001 true false", "007 1E5 1e5 12,50 +1 .5 1. - 1.2.3 0x1 1234567890123456 1.000000000000000 TRUE null {} ١"
	for _, cell := range strings.Fields(values + " " + texts) {
		for _, allText := range []bool{false, true} {
			want := `"` + cell + `"`
			if !allText && strings.Contains(" "+values+" ", " "+cell+" ") {
				want = cell
			}
			docs, _, err := readTable(strings.NewReader("id|n\n"+cell+"| 1\n"), Options{Key: "id", Separator: '|', AllText: allText})
			require.NoError(t, err)
			require.Equal(t, []string{cell + ` {"id":` + want + `,"n":" 1"}`}, docs)
		}
	}
}

var badTables = []struct{ key, text, want string }{
	{"id", "T\nid,a,b,a\n", `line 2: the columns 2 and 4 are both named "a"`},
	{"id", "\r\nid,a\r\n1,\"x\r\ny\"\r\n\r\n2,3,\r\n", "line 6: the row has 3 cells, and the header on line 2 has 2"},
	{"id", "id,a\r1,2\r,3\r", `line 3: the cell in the column "id" is empty`},
	{"u:%id%", "id,a\n,3\n", `line 2: the cell in the column "id" is empty`},
	{"id", "id,a\n1,5\" disk\n", "line 2: a cell has a quote but does not start with one"},
	{"id", "id,a\n1,\"open\n2,b\n", "line 2: a quoted cell of this row is not closed"},
	{"id", "id,a\n1,\"a\"b\n", "line 2: a quoted cell is not closed, or goes on"},
	{"id", ",id\n0,a\n", `line 2: column 1 holds "0" but has no name`},
	{"id", "ID;a\n1;2\n", `one has ["ID" "a"], and upper and lower case differ`},
	{"id", "id,5\"\n1,2\n", "the first has a quote that is not around a whole cell"},
	{"#UUID#", "Title, long\na;b\n1;2\n", "line 2: the row has 2 cells"},
	{"id", "id|a\n1|2\n", "with --separator"},
	{"id", "// orders\n[\n  {\n\"id\":1}]", "line 1: there is JSON below"},
	{"id", ",,\n", "it has no header"},
	{"#UUID#", "Title\na;b\n1;2\n", "line 2: the row has 2 cells"},
	{"id", "id,a\n1,caf\xe9\n", "line 2: the text is not UTF-8"},
	{"id", "id,\xe9\n", "line 1: the text is not UTF-8"},
	{"id", "PK\x03\x04\x14\x00", "save the sheet as CSV"},
	{"id", "\x1f\x8b", "cut short"},
	{"id", packed(cleanTable)[:len(packed(cleanTable))-1], "line 5: the gzip data stops half-way"},
	{"id", packed(cleanTable) + "not gzip at all", "line 5: the gzip data is damaged"},
}

func TestABadRowIsNamedByItsLine(t *testing.T) {
	for _, tc := range badTables {
		_, _, err := readTable(strings.NewReader(tc.text), Options{Key: tc.key})
		require.ErrorContains(t, err, tc.want, "%q", tc.text)
	}
}

func TestARowThatBreaksOffIsNotADocument(t *testing.T) {
	docs, _, err := readTable(io.MultiReader(strings.NewReader("id,n\n1,10\n2,2"), iotest.ErrReader(io.ErrClosedPipe)), Options{Key: "id"})
	require.ErrorIs(t, err, io.ErrClosedPipe)
	require.Equal(t, []string{`1 {"id":1,"n":10}`}, docs)
}

// endless repeats one byte.
type endless byte

func (c endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(c)}, len(p))), nil
}

func TestARowThatNeverEndsIsRefused(t *testing.T) {
	for start, filling := range map[string]endless{"id,n\n\n1,\"": 'x', "id,n\n\n1": ','} {
		_, _, err := readTable(io.MultiReader(strings.NewReader(start), filling), Options{Key: "id"})
		require.ErrorContains(t, err, "line 3: the row has more than")
	}
}

// FuzzTable checks that any file gives objects or a fault with a line, however its bytes arrive.
func FuzzTable(f *testing.F) {
	for text := range savedTables {
		if len(text) < 1000 {
			f.Add(text, "id")
		}
	}
	for _, tc := range badTables {
		f.Add(tc.text, tc.key)
	}
	f.Fuzz(func(t *testing.T, text, key string) {
		docs, lines, err := readAll(strings.NewReader(text), key)
		if err != nil {
			require.IsType(t, &textfile.Error{}, err)
		}
		require.IsNonDecreasing(t, lines)
		slowly, slowLines, _ := readAll(iotest.OneByteReader(strings.NewReader(text)), key)
		require.Equal(t, lines, slowLines)
		for i, doc := range docs {
			require.NotEmpty(t, doc.Key)
			require.True(t, key == "" || (IsJSON(doc.Value) && doc.Value[0] == '{'), "%s", doc.Value)
			require.Equal(t, doc.Value, slowly[i].Value)
		}
	})
}

func sheetOf(keyColumn string, docs ...client.Document) (string, error) {
	var out strings.Builder
	s := NewSheet(&out, keyColumn)
	for _, step := range []func(client.Document) error{s.Survey, s.Write} {
		for _, doc := range docs {
			if err := step(doc); err != nil {
				return "", err
			}
		}
	}
	err := s.Finish()
	return out.String(), err
}

func TestDocumentsAsASheet(t *testing.T) {
	text, err := sheetOf("id",
		client.Document{Key: "-1", Value: []byte(`{"z": -1.50, "id": -1, "=a": "-1", "o": { "k": [1, "}"] }}`)},
		client.Document{Key: "b", Value: []byte(`{"new":null,"z":"\r\n@\n","=a":"\u0040x"}`)},
		client.Document{Key: "c", Value: []byte(`{}`)})
	require.NoError(t, err)
	require.Equal(t, "\ufeffid,z,'=a,o,new\r\n"+`'-1,-1.50,'-1,"{""k"":[1,""}""]}",`+"\r\nb,\"'\r\n@\n\",'@x,,null\r\nc,,,,\r\n", text)

	for value, want := range map[string]string{`[]`: "not a JSON object", ``: "not a JSON object", `{"id":"b"}`: "not its key", `{"a":1,"a":2}`: "twice", `{"a":"\ud800"}`: "half of a character"} {
		_, err := sheetOf("id", client.Document{Key: "a", Value: []byte(value)})
		require.ErrorContains(t, err, want, value)
	}
}

// FuzzSheet holds the fields of an object to those that encoding/json finds, and
// checks that its strings come back from a table.
func FuzzSheet(f *testing.F) {
	f.Add(`{"a":"x,\"y\"\n;","b":{"c":[1,{"d":"\\"}]},"e\u00e9":" \r"}`)
	f.Fuzz(func(t *testing.T, value string) {
		fields, err := membersOf([]byte(value))
		var want object
		if err != nil {
			return
		}
		require.NoError(t, json.Unmarshal([]byte(value), &want))
		found := object{}
		for _, field := range fields {
			found[field.name] = field.value
		}
		require.Len(t, found, len(want))
		for name, raw := range want {
			var compact bytes.Buffer
			require.NoError(t, json.Compact(&compact, raw))
			require.Equal(t, compact.String(), string(found[name]))

			cell, _ := json.Marshal(map[string]json.RawMessage{"v": raw})
			var text string
			if raw[0] != '"' || checkEscapes(raw) != nil || json.Unmarshal(raw, &text) != nil || strings.Contains(text, "\x00") {
				continue
			}
			table, err := sheetOf("id", client.Document{Key: "k", Value: cell})
			require.NoError(t, err)
			docs, _, err := readTable(strings.NewReader(table), Options{Key: "id", AllText: true})
			require.NoError(t, err)
			require.Equal(t, []string{`k {"id":"k","v":` + string(appendQuoted(nil, strings.ReplaceAll(defused(text), "\r\n", "\n"))) + "}"}, docs)
		}
	})
}
