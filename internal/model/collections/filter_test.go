package collections

import (
	"encoding/json"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// FuzzFilter checks that a filter is refused with the right status, or else lets
// through just what a plain reading of its JSON names.
func FuzzFilter(f *testing.F) {
	for _, seed := range []string{
		`{"collections":["0","9"]}`, `{"scope":"8","sid":7}`, `{"scope":"0"}`, `{"uid":"1f","purge_seqno":"12"}`, `{"collections":["ff"]}`,
		`{"scope":"9"}`, `{"scope":"8","collections":["8"]}`, `{"collections":null}`, `{"Scope":"8","sid":1}`, `{"sid":1e3}`, `[`,
	} {
		f.Add([]byte(seed))
	}
	members := []*Collection{defaultCollection, {ID: 8, Scope: 8, Name: "a"}, {ID: 9, Scope: 8, Name: "b"}}
	ledger := NewLedger()
	ledger.Apply(&Event{Kind: ScopeCreate, Seqno: 1, Scope: Scope{8, "s"}})
	ledger.Apply(&Event{Kind: Begin, Seqno: 2, Collection: members[1]})
	ledger.Apply(&Event{Kind: Begin, Seqno: 3, Collection: members[2]})

	f.Fuzz(func(t *testing.T, text []byte) {
		filter, err := ParseFilter(text)
		if err != nil {
			require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
			return
		}
		if err := filter.Bind(ledger); err != nil {
			require.Contains(t, []protocol.Status{protocol.StatusUnknownCollection, protocol.StatusUnknownScope}, protocol.StatusOf(err))
			return
		}
		var fields map[string]json.RawMessage
		if len(text) > 0 {
			require.NoError(t, json.Unmarshal(text, &fields))
		}
		names := func(list json.RawMessage, id uint32) bool {
			var ids []string
			require.NoError(t, json.Unmarshal(list, &ids))
			return slices.ContainsFunc(ids, func(s string) bool {
				n, err := strconv.ParseUint(s, 16, 32)
				return err == nil && uint32(n) == id
			})
		}
		ids, scope := fields["collections"], fields["scope"]
		for i, c := range members {
			want := ids == nil || names(ids, uint32(c.ID))
			if scope != nil {
				want = names(slices.Concat([]byte("["), scope, []byte("]")), uint32(c.Scope))
			}
			require.Equal(t, want, filter.Wants(c.ID), "collection %s", c.ID)
			require.Equal(t, want, filter.Pass(&Event{Kind: End, Seqno: document.Seqno(4 + i), Collection: c}), "the drop of %s", c.ID)
		}
		require.Equal(t, ids != nil, filter.Ended(), "only a list of collections ends with its members")
	})
}
