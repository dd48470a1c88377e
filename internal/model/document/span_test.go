package document

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSpanHolds(t *testing.T) {
	for key, want := range map[string]bool{"a": false, "b": true, "c\xff": true, "d": false} {
		require.Equal(t, want, Span{8, "b", "d"}.Holds(8, []byte(key)), "%q", key)
	}
	require.True(t, Span{Collection: 8}.Holds(8, []byte("\xff")))
	require.False(t, Span{Collection: 8}.Holds(9, []byte("b")))
}

func TestKeySpan(t *testing.T) {
	s := KeySpan(8, "b")
	require.True(t, s.Holds(8, []byte("b")))
	require.False(t, s.Holds(8, []byte("b\x00")))
	key, ok := s.Key()
	require.True(t, ok)
	require.Equal(t, "b", key)
	for _, end := range []string{"", "c", "b\x01", "c\x00", "b\x00\x00"} {
		_, ok := Span{8, "b", end}.Key()
		require.False(t, ok, "%q", end)
	}
}

// Covers and Overlaps must agree with Holds for all spans that hold a key.
func TestSpanRelations(t *testing.T) {
	bounds := []string{"", "b", "b\x00", "c", "d"}
	keys := append([]string{"a"}, bounds[1:]...)
	var spans []Span
	for _, start := range bounds {
		for _, end := range bounds {
			if start < end || end == "" {
				spans = append(spans, Span{8, start, end}, Span{9, start, end})
			}
		}
	}
	for _, s := range spans {
		for _, other := range spans {
			all, some := true, false
			for _, key := range keys {
				if other.Holds(other.Collection, []byte(key)) {
					held := s.Holds(other.Collection, []byte(key))
					all, some = all && held, some || held
				}
			}
			require.Equal(t, all, s.Covers(other), "%q covers %q", s, other)
			require.Equal(t, some, s.Overlaps(other), "%q overlaps %q", s, other)
		}
	}
}
