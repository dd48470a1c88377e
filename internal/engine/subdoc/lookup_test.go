package subdoc

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

const (
	notFound     = protocol.StatusPathNotFound
	mismatch     = protocol.StatusPathMismatch
	badPath      = protocol.StatusPathInvalid
	exists       = protocol.StatusPathExists
	cannotInsert = protocol.StatusCannotInsert
)

const sample = ` { "n" : 1.50 , "s":"a,\"}]", "list":[ 10, [20, 21], {"k": null} ], "empty":[], "none":{},
	"a.b[0]":1, "t` + "`" + `k":2, "` + "`" + `":3, "":4, "q\"":5, "\u003c\ud83d\ude00":6, "é":7, "n":8, "0":9 } `

// outcome is a result's text, or the status if that is a failure.
func outcome(text []byte, status protocol.Status) any {
	if status != protocol.StatusOK {
		return status
	}
	return string(text)
}

var getCases = map[string]any{
	"":                             strings.TrimSpace(sample),
	"n":                            "1.50", // the first of two
	"s":                            `"a,\"}]"`,
	"list":                         `[ 10, [20, 21], {"k": null} ]`,
	"list[0]":                      "10",
	"list[1][1]":                   "21",
	"list[1][-1]":                  "21",
	"list[-1].k":                   "null",
	"`list`[0]":                    "10",
	"`a.b[0]`":                     "1",
	"a`.`b`[0]`":                   "1",
	"`t``k`":                       "2",
	"t``k":                         "2",
	"````":                         "3",
	"``":                           "4",
	`q\"`:                          "5",
	`q\u0022`:                      "5",
	"<😀":                           "6",
	`\u00e9`:                       "7",
	"0":                            "9",
	"è":                            notFound,
	"lis":                          notFound,
	"lists":                        notFound,
	"x.y[0]":                       notFound,
	"list[3]":                      notFound,
	"empty[0]":                     notFound,
	"empty[-1]":                    notFound,
	"none.k":                       notFound,
	"[0]":                          mismatch,
	"list.k":                       mismatch,
	"none[0]":                      mismatch,
	"n.k":                          mismatch,
	"s[0]":                         mismatch,
	".n":                           badPath,
	"n.":                           badPath,
	"x..y":                         badPath,
	"list.[0]":                     badPath,
	"list[":                        badPath,
	"list[0":                       badPath,
	"list[]":                       badPath,
	"list]":                        badPath,
	"list[-2]":                     badPath,
	"list[+1]":                     badPath,
	"list[a]":                      badPath,
	"list[2]k":                     badPath,
	"`n":                           badPath,
	`q"`:                           badPath,
	`q\`:                           badPath,
	"\n":                           badPath,
	"\xff":                         badPath,
	"list[9999999999999999999999]": badPath,
}

func TestGet(t *testing.T) {
	require.True(t, Valid([]byte(sample)))
	for path, want := range getCases {
		require.Equal(t, want, outcome(Get([]byte(sample), []byte(path))), "path %q", path)
	}
	require.Equal(t, mismatch, outcome(Get([]byte("12"), []byte("a"))))
	require.Equal(t, protocol.StatusNotJSON, outcome(Get([]byte(`{"a" 1}`), []byte("b"))))
}

func TestGetDoesNotAllocate(t *testing.T) {
	doc, path := []byte(sample), []byte("list[1][-1]")
	require.Zero(t, testing.AllocsPerRun(10, func() { Get(doc, path) }))
}

func TestCount(t *testing.T) {
	for path, want := range map[string]int{"": 14, "list": 3, "list[-1]": 1, "empty": 0, "none": 0} {
		n, status := Count([]byte(sample), []byte(path))
		require.Equal(t, protocol.StatusOK, status, path)
		require.Equal(t, want, n, path)
	}
	for path, want := range map[string]protocol.Status{"s": mismatch, "x": notFound, "x..": badPath} {
		_, status := Count([]byte(sample), []byte(path))
		require.Equal(t, want, status, path)
	}
}

func TestLimits(t *testing.T) {
	get := func(doc, path string) any { return outcome(Get([]byte(doc), []byte(path))) }
	name := strings.Repeat("k", 1024)
	require.Equal(t, "1", get(`{"`+name+`":1}`, name))
	require.Equal(t, protocol.StatusPathTooBig, get(`{}`, name+"k"))

	require.Equal(t, "7", get(nested(32, "7"), strings.Repeat("[-1]", 32)))
	require.Equal(t, protocol.StatusPathTooBig, get(nested(33, "7"), strings.Repeat("[0]", 33)))

	// Only what lies before or in the target has to be shallow.
	doc := `[1,` + nested(32, "") + `,3]`
	require.Equal(t, "1", get(doc, "[0]"))
	require.Equal(t, protocol.StatusDocTooDeep, get(doc, "[1]"))
	require.Equal(t, protocol.StatusDocTooDeep, get(doc, "[2]"))
}
