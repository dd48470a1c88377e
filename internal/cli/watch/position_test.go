package watch

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

func TestASnapshotLeftHalfWayKeepsItsStart(t *testing.T) {
	c := cursorAt(7, 10)
	c.advance(12, protocol.Marker{End: 20})
	require.Equal(t, Cursor{UUID: 7, Seqno: 12, SnapshotStart: 10, SnapshotEnd: 20}, c)
	c.advance(25, protocol.Marker{End: 30, Purge: 4})
	require.Equal(t, Cursor{UUID: 7, Seqno: 25, SnapshotStart: 10, SnapshotEnd: 30, Purge: 4}, c)
	c.advance(30, protocol.Marker{End: 30})
	c.advance(31, protocol.Marker{End: 32})
	require.Equal(t, Cursor{UUID: 7, Seqno: 31, SnapshotStart: 30, SnapshotEnd: 32}, c)
}

func TestOnlyTheSameWatchResumes(t *testing.T) {
	fresh := func() *Position {
		return &Position{Bucket: "b", Collection: "s.c", CollectionID: "8", VBuckets: make([]Cursor, 2)}
	}
	saved := fresh()
	saved.VBuckets[1] = cursorAt(math.MaxUint64, 5)
	text, err := json.Marshal(saved)
	require.NoError(t, err)
	var read Position
	require.NoError(t, json.Unmarshal(text, &read))
	p := fresh()
	require.NoError(t, p.resume(&read))
	require.Equal(t, saved, p)

	for want, change := range map[string]func(*Position){
		`not s.c in the bucket "x"`: func(p *Position) { p.Bucket = "x" },
		`not all of the bucket "b"`: func(p *Position) { p.Collection = "" },
		"dropped and created again": func(p *Position) { p.CollectionID = "9" },
		"and the bucket has 1":      func(p *Position) { p.VBuckets = p.VBuckets[:1] },
	} {
		p := fresh()
		change(p)
		err := p.resume(saved)
		require.ErrorIs(t, err, ErrOtherWatch)
		require.ErrorContains(t, err, want)
	}
}
