package subdoc

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

const (
	opAdd     = protocol.OpSubdocAdd
	opUpsert  = protocol.OpSubdocUpsert
	opRemove  = protocol.OpSubdocRemove
	opReplace = protocol.OpSubdocReplace
	opLast    = protocol.OpSubdocPushLast
	opFirst   = protocol.OpSubdocPushFirst
	opInsert  = protocol.OpSubdocInsert
	opUnique  = protocol.OpSubdocAddUnique
	opCounter = protocol.OpSubdocCounter
)

type editCase struct {
	doc         string
	op          protocol.Opcode
	path, value string
	want        any // the new document or a status
}

var editCases = []editCase{
	{`{}`, opAdd, "a", `1`, `{"a":1}`},
	{`{ "z": 1e3 }`, opAdd, "a", " [ 1 ]\n", `{ "z": 1e3,"a":[ 1 ] }`},
	{`{}`, opAdd, "`a.``\\\"`", `1`, "{\"a.`\\\"\":1}"},
	{`{"a":1}`, opAdd, "a", `2`, exists},
	{`{}`, opAdd, "a.b", `1`, notFound},
	{`[]`, opAdd, "a", `1`, mismatch},
	{`{"a":[]}`, opAdd, "a[0]", `1`, badPath},
	{`{}`, opAdd, "", `1`, badPath},
	{`{}`, opAdd, "a", `1,2`, cannotInsert},
	{`{}`, opAdd, "a", `1,"b":2`, cannotInsert},
	{`{}`, opAdd, "a", `word`, cannotInsert},
	{`{}`, opAdd, "a", ``, cannotInsert},

	{`{"a" : 1 , "b":2.0}`, opUpsert, "a", `{"c":3}`, `{"a" : {"c":3} , "b":2.0}`},
	{`[{},{}]`, opUpsert, "[-1].a", `1`, `[{},{"a":1}]`},
	{`{"a":[1]}`, opUpsert, "a[0]", `2`, badPath},
	{`{"a":1}`, opUpsert, "a.b", `2`, mismatch},
	{`{}`, opUpsert, "a", nested(31, ""), `{"a":` + nested(31, "") + `}`},
	{`{}`, opUpsert, "a", nested(32, ""), protocol.StatusValueTooDeep},

	{`[1, 2]`, opReplace, "[-1]", `"x"`, `[1, "x"]`},
	{`{"a":{"b":1}}`, opReplace, "a", `null`, `{"a":null}`},
	{`{}`, opReplace, "a", `1`, notFound},
	{`[]`, opReplace, "[-1]", `1`, notFound},
	{`{}`, opReplace, "", `1`, badPath},

	{`{ "a":1, "b":2, "c":3 }`, opRemove, "a", ``, `{ "b":2, "c":3 }`},
	{`{ "a":1, "b":2, "c":3 }`, opRemove, "b", ``, `{ "a":1, "c":3 }`},
	{`{ "a":1, "b":2, "c":3 }`, opRemove, "c", ``, `{ "a":1, "b":2 }`},
	{`{"a":[1]}`, opRemove, "a", ``, `{}`},
	{`[1,[2,3]]`, opRemove, "[-1][-1]", ``, `[1,[2]]`},
	{`[1]`, opRemove, "[1]", ``, notFound},
	{`[1]`, opRemove, "", ``, badPath},

	{`[]`, opLast, "", `1`, `[1]`},
	{`{"a":[ 1 ]}`, opLast, "a", `2, [3]`, `{"a":[ 1,2, [3] ]}`},
	{`{}`, opLast, "a", `1`, notFound},
	{`{"a":{}}`, opLast, "a", `1`, mismatch},
	{`[]`, opLast, "", `1,`, cannotInsert},
	{`[]`, opLast, "", `1],[2`, cannotInsert},
	{`[]`, opLast, "", nested(31, ""), nested(32, "")},
	{`[]`, opLast, "", "1," + nested(32, ""), protocol.StatusValueTooDeep},
	{`[ ]`, opFirst, "", `1,2`, `[1,2 ]`},
	{`[[ 3]]`, opFirst, "[0]", `1,2`, `[[ 1,2,3]]`},
	{`7`, opFirst, "", `1`, mismatch},

	{`[]`, opInsert, "[0]", `1`, `[1]`},
	{`[1, 4]`, opInsert, "[1]", `2,3`, `[1, 2,3,4]`},
	{`[1]`, opInsert, "[1]", `2`, `[1,2]`},
	{`[1]`, opInsert, "[2]", `2`, notFound},
	{`[]`, opInsert, "[0][0]", `2`, notFound},
	{`[1]`, opInsert, "[-1]", `2`, badPath},
	{`{"a":[]}`, opInsert, "a", `2`, badPath},
	{`{"a":{}}`, opInsert, "a[0]", `2`, mismatch},

	{`[1.0,"1",11]`, opUnique, "", `1`, `[1.0,"1",11,1]`},
	{`[ 2 , "x" ]`, opUnique, "", ` "x"`, exists},
	{`[1,{}]`, opUnique, "", `2`, mismatch},
	{`[]`, opUnique, "", `[]`, cannotInsert},
	{`[]`, opUnique, "", `1,2`, cannotInsert},
	{`{}`, opUnique, "a", `1`, notFound},

	{`{}`, opCounter, "n", `-5`, `{"n":-5}`},
	{`{"n": 9 }`, opCounter, "n", `1`, `{"n": 10 }`},
	{`[1,2]`, opCounter, "[-1]", `-3`, `[1,-1]`},
	{`[-1]`, opCounter, "[0]", `-9223372036854775807`, `[-9223372036854775808]`},
	{`[-2]`, opCounter, "[0]", `-9223372036854775807`, cannotInsert},
	{`[9223372036854775807]`, opCounter, "[0]", `1`, cannotInsert},
	{`[9223372036854775808]`, opCounter, "[0]", `-1`, protocol.StatusNumberRange},
	{`[1.0]`, opCounter, "[0]", `1`, mismatch},
	{`["1"]`, opCounter, "[0]", `1`, mismatch},
	{`[]`, opCounter, "[0]", `1`, notFound},
	{`{}`, opCounter, "a.n", `1`, notFound},
	{`{}`, opCounter, "n", `0`, protocol.StatusBadDelta},
	{`{}`, opCounter, "n", `1.5`, protocol.StatusBadDelta},
	{`{}`, opCounter, "n", `+1`, protocol.StatusBadDelta},
	{`{}`, opCounter, "n", `01`, protocol.StatusBadDelta},
	{`{}`, opCounter, "n", `9223372036854775808`, protocol.StatusBadDelta},
}

var parentCases = []editCase{
	{`{"a":{"z":0}}`, opAdd, "a.b.c.d", `1`, `{"a":{"z":0,"b":{"c":{"d":1}}}}`},
	{`{}`, opUpsert, "a.b", `1`, `{"a":{"b":1}}`},
	{`{}`, opLast, "a.b", `1,2`, `{"a":{"b":[1,2]}}`},
	{`{}`, opFirst, "a", `1`, `{"a":[1]}`},
	{`{}`, opUnique, "a", `1`, `{"a":[1]}`},
	{`{}`, opCounter, "a.n", `2`, `{"a":{"n":2}}`},
	{`{}`, opUpsert, "a[0].b", `1`, notFound},
	{`{"a":[]}`, opUpsert, "a[0].b", `1`, notFound},
	{`{"a":1}`, opUpsert, "a.b.c", `1`, mismatch},
	{`{}`, opReplace, "a.b", `1`, notFound},
	{`{}`, opInsert, "a[0]", `1`, notFound},
	{`{}`, opLast, "a" + strings.Repeat(".a", 31), `1`, protocol.StatusValueTooDeep},
}

func (c editCase) check(t *testing.T, makeParents bool) {
	doc := []byte(c.doc)
	edited, result, status := Edit{c.op, []byte(c.path), []byte(c.value), makeParents}.Apply(doc)
	require.Equal(t, c.want, outcome(edited, status), "%+v", c)
	require.Equal(t, c.doc, string(doc), "the input changed")
	if c.op == opCounter && status == protocol.StatusOK {
		require.Equal(t, outcome(Get(edited, []byte(c.path))), string(result), "%+v", c)
	} else {
		require.Nil(t, result, "%+v", c)
	}
}

func TestEdit(t *testing.T) {
	for _, c := range editCases {
		c.check(t, false)
	}
}

func TestMakeParents(t *testing.T) {
	for _, c := range parentCases {
		c.check(t, true)
	}
}

func TestRoot(t *testing.T) {
	for path, want := range map[string]string{"": "[]", "[0]": "[]", "a[0]": "{}", "`[`": "{}"} {
		require.Equal(t, want, string(Edit{Path: []byte(path)}.Root()), path)
	}
}
