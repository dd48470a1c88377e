package records

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func keysOf(t *testing.T, text, spec string) (keys []string) {
	t.Helper()
	docs, _, err := readAll(strings.NewReader(text), spec)
	require.NoError(t, err, spec)
	for _, doc := range docs {
		keys = append(keys, doc.Key)
	}
	return keys
}

func TestKeyTemplates(t *testing.T) {
	for _, tc := range []struct{ spec, text, want string }{
		{"user::%id%", `{"id":1.50} {"id":"é"}`, "user::1.50 user::é"},
		{"%a.b.c%/%n%", `{"n":1,"a":{"b":{"c":"x"}}} {"a.b.c":"y","n":2}`, "x/1 y/2"},
		{"%a%%b%-50%%", `{"a":1,"b":2}`, "12-50%"},
		{"#MONO_INCR#-#MONO_INCR[100]#-#MONO_INCR[0]#", `{} {}`, "1-100-0 2-101-1"},
		{"_id", `{"_id":{"$oid":"65a1"}} {"_id":{"$numberLong":"9007199254740993"}}`, "65a1 9007199254740993"},
		{"u:%_id%", `{"_id":{"$oid":"65a1"}}`, "u:65a1"},
		{"%a%", `{"%a%":"field","a":1} {"%a%":"again"}`, "field again"},
		{"%a%", `{"a":1} {"%a%":"field","a":2}`, "1 2"},
		{"#UUID#", `{"#UUID#":"field"}`, "field"},
		{"#MONO_INCR[x]#", `{"#MONO_INCR[x]#":"field"}`, "field"},
		{"50%", `{"50%":"field"}`, "field"},
		{"%a.b%:%n%", "n\nn,a.b\n007,x\n", "x:007"},
		{"%a%", "a,%a%\n1,field\n", "field"},
		{"#MONO_INCR#", ";;\nn;m\n1,5;a\n;\n2;b\n", "1 2"},
	} {
		require.Equal(t, strings.Fields(tc.want), keysOf(t, tc.text, tc.spec), tc.spec)
	}
	keys := keysOf(t, `{} {}`, "u:#UUID#")
	require.Regexp(t, `^u:[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}$`, keys[0])
	require.NotEqual(t, keys[0], keys[1])
}
