package document

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func xattrsOf(namesAndValues ...string) (x Xattrs) {
	for i := 0; i < len(namesAndValues); i += 2 {
		x = x.With([]byte(namesAndValues[i]), []byte(namesAndValues[i+1]))
	}
	return x
}

const sampleWithXattrs = "\x00\x00\x00\x14" + "\x00\x00\x00\x08_s\x00true\x00" + "\x00\x00\x00\x04u\x001\x00" + "body"

var badXattrs = map[string]string{
	"no total":             "\x00\x00\x00",
	"total beyond the end": "\x00\x00\x00\x01",
	"length cut short":     "\x00\x00\x00\x02\x00\x00",
	"pair beyond total":    "\x00\x00\x00\x07\x00\x00\x00\x04u\x001\x00",
	"empty name":           "\x00\x00\x00\x07\x00\x00\x00\x03\x001\x00",
	"no value":             "\x00\x00\x00\x06\x00\x00\x00\x02u\x00",
	"no closing zero":      "\x00\x00\x00\x07\x00\x00\x00\x03u\x001",
}

func TestXattrsWireForm(t *testing.T) {
	want := xattrsOf("_s", "true", "u", "1")
	require.Equal(t, sampleWithXattrs, string(want.AppendTo(nil))+"body")
	got, body, err := SplitXattrs([]byte(sampleWithXattrs))
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.Equal(t, "body", string(body))

	for name, value := range badXattrs {
		_, _, err := SplitXattrs([]byte(value))
		require.ErrorIs(t, err, errBadXattrs, name)
	}
}

func TestXattrsWith(t *testing.T) {
	x := xattrsOf("a", "1", "_b", "2", "c", "3")
	require.Equal(t, xattrsOf("a", "1", "_b", "[]", "c", "3"), x.With([]byte("_b"), []byte("[]")))
	require.Equal(t, xattrsOf("_b", "2", "c", "3"), x.With([]byte("a"), nil))
	require.Equal(t, x, x.With([]byte("d"), nil))
	require.Equal(t, xattrsOf("_b", "2"), x.System())
	require.Equal(t, xattrsOf("a", "1", "_b", "2", "c", "3"), x, "changed in place")

	value, ok := x.Get([]byte("c"))
	require.True(t, ok)
	require.Equal(t, "3", string(value))
	_, ok = x.Get([]byte("_"))
	require.False(t, ok)
}

func FuzzXattrs(f *testing.F) {
	f.Add([]byte(sampleWithXattrs))
	for _, value := range badXattrs {
		f.Add([]byte(value))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		Xattrs(value).System() // a record's xattrs are not checked, so any bytes must be safe
		x, body, err := SplitXattrs(value)
		if err != nil {
			return
		}
		var rebuilt Xattrs
		for name, value := range x.All() {
			rebuilt = rebuilt.add(name, value)
		}
		require.Equal(t, value, append(rebuilt.AppendTo(nil), body...))
	})
}
