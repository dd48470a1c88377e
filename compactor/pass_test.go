package compactor

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

const carts, gone document.CollectionID = 8, 9

func entry(name string, id document.CollectionID, generation document.Seqno, state document.State, expiry document.Time) store.IndexEntry {
	return store.IndexEntry{Key: []byte(name), Collection: id, Generation: generation, State: state, Expiry: expiry}
}

// index has an entry of each kind. Those whose names start with a dash are stale.
func index() []store.IndexEntry {
	entries := []store.IndexEntry{
		entry("create", document.SystemCollection, 0, document.Live, 0),
		entry("-flushed", carts, 1, document.Live, 0),
		entry("-dropped", gone, 1, document.Live, 1500),
		entry("drop", document.SystemCollection, 0, document.Deleted, 700),
		entry("-rewritten", carts, 2, document.Live, 0),
		entry("-touched", carts, 2, document.Live, 500),
		entry("plain", carts, 2, document.Live, 0),
		entry("expired", carts, 2, document.Live, 999),
		entry("expiring", carts, 2, document.Live, 2000),
		entry("old", carts, 2, document.Deleted, 800),
		entry("young", carts, 2, document.Expired, 950),
	}
	for i := range entries {
		entries[i].Seqno = document.Seqno(i + 1)
	}
	return entries
}

func newPass(depth depth, state document.VBucketState, streamed document.Seqno) *pass {
	return &pass{
		horizon: present, depth: depth, streamed: streamed,
		vb:   store.VBucket{State: state, IndexEntries: int64(len(index())), Due: store.Due{Expiry: 999, Tombstone: 700}},
		open: map[document.CollectionID]*collections.Open{carts: {Start: 2}},
	}
}

func names(entries []store.IndexEntry) string {
	var list []string
	for _, e := range entries {
		list = append(list, string(e.Key))
	}
	return strings.Join(list, " ")
}

func TestWhatAPassMakesOfAChunk(t *testing.T) {
	for name, c := range map[string]struct {
		*pass
		read, trimmed, reaped, purged string
		due                           store.Due
		unstreamed                    document.Seqno
	}{
		"what is due": {
			pass: newPass(dueEntries, document.Active, 11), read: "drop -touched expired old",
			reaped: "expired old", purged: "drop", due: store.Due{Expiry: 1500, Tombstone: 950},
		},
		"every entry": {
			pass: newPass(everyEntry, document.Active, 11), read: names(index()),
			trimmed: "-flushed -dropped -rewritten -touched", reaped: "expired old", purged: "drop", due: store.Due{Expiry: 2000, Tombstone: 950},
		},
		"after a drop": {
			pass: newPass(noEntry, document.Active, 11), trimmed: "-flushed -dropped", due: store.Due{Expiry: 999, Tombstone: 700},
		},
		"a replica": {
			pass: newPass(dueEntries, document.Replica, 11), read: "drop old",
			reaped: "old", purged: "drop", due: store.Due{Expiry: 500, Tombstone: 950},
		},
		"a stream that is behind": {
			pass: newPass(dueEntries, document.Active, 3), read: "drop -touched expired old",
			reaped: "expired", due: store.Due{Expiry: 1500, Tombstone: 700}, unstreamed: 4,
		},
	} {
		t.Run(name, func(t *testing.T) {
			read, current := c.suspects(index()), map[document.Seqno]bool{}
			for _, e := range read {
				current[e.Seqno] = e.Key[0] != '-'
			}
			v := c.judge(index(), current)
			trimmed := slices.DeleteFunc(index(), func(e store.IndexEntry) bool {
				return slices.ContainsFunc(v.keep, func(kept store.IndexEntry) bool { return kept.Seqno == e.Seqno })
			})
			require.Equal(t, []string{c.read, c.trimmed, c.reaped, c.purged}, []string{names(read), names(trimmed), names(v.documents), names(v.events)})
			require.Equal(t, c.due, c.swept().Due)
			require.EqualValues(t, len(trimmed), c.swept().Trimmed)
			require.Equal(t, c.unstreamed, c.pass.unstreamed)
			require.EqualValues(t, 2, c.keptEvents)
		})
	}
}

func TestPassSetsRemindersForWhatItLeaves(t *testing.T) {
	p := newPass(dueEntries, document.Active, 11)
	require.True(t, p.uses(store.Reminder{State: document.Live, At: 999}))
	require.False(t, p.uses(store.Reminder{State: document.Live, At: 1200}))
	v := p.judge(index(), map[document.Seqno]bool{8: true})
	p.leave(v.documents...) // as if a transaction held it
	p.endChunk()
	require.Equal(t, []store.Reminder{
		{State: document.Live, At: 999, After: 2, Through: 11}, {State: document.Deleted, At: 950, After: 2, Through: 11},
	}, p.reminders)
}

func TestDropRewritesNoChunkForAFewEntries(t *testing.T) {
	p := newPass(noEntry, document.Active, 0)
	entries := append(slices.Repeat([]store.IndexEntry{entry("plain", carts, 2, document.Live, 0)}, 99), entry("-dropped", gone, 1, document.Live, 0))
	p.vb.IndexEntries = 100
	require.Len(t, p.judge(entries, nil).keep, 100)
	require.Zero(t, p.swept().Trimmed)
}
