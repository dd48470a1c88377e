package collections

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

func mustParse(t *testing.T, uid string, lines ...string) *Manifest {
	m, err := Parse([]byte(spelled(uid, lines)))
	require.NoError(t, err)
	return m
}

// follow brings a ledger to a manifest, and returns the events on the way.
func follow(l *Ledger, u *Update, high *document.Seqno) (events []Event) {
	l.Follow(u, func(e Event) {
		*high++
		e.Seqno = *high
		l.Apply(&e)
		events = append(events, e)
	})
	return events
}

func TestPartOfAnUpdateKeepsTheOldUID(t *testing.T) {
	l, events := NewLedger(), Diff(Initial(), mustParse(t, "5", "shop=8: carts=8 orders=9"))
	for i := range events {
		require.Zero(t, l.UID)
		l.Apply(&events[i])
	}
	require.EqualValues(t, 5, l.UID)
}

func TestLedgerThatIsAheadIsLeftAlone(t *testing.T) {
	l, high := NewLedger(), document.Seqno(0)
	require.Len(t, follow(l, &Update{To: mustParse(t, "5", "shop=8: carts=8")}, &high), 2)
	require.Empty(t, follow(l, &Update{To: mustParse(t, "4")}, &high))
	require.EqualValues(t, 5, l.UID)
	require.Contains(t, l.Open, document.CollectionID(8))
}

func TestSecondDropDuringAnErasureStaysListed(t *testing.T) {
	l, carts := NewLedger(), &Collection{ID: 8, Name: "carts"}
	l.Apply(&Event{Kind: Begin, Seqno: 1, Collection: carts})
	l.Apply(&Event{Kind: Begin, Seqno: 5, Collection: carts})
	erasing := l.Dropped[8]
	l.Apply(&Event{Kind: End, Seqno: 9, Collection: carts})
	require.False(t, l.Erased(erasing))
	require.True(t, l.Erased(Dropped{8, 1, 9}))
	require.Empty(t, l.Dropped)
}

// One vbucket follows every random edit, and another only some.
func TestLedgersReachTheManifest(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	verbs := []string{"create-scope", "create-scope", "drop-scope", "create", "create", "create", "drop", "ttl", "flush", "flush-all"}
	names := []string{DefaultName, "a", "b"}
	m, prompt, laggard, high := Initial(), NewLedger(), NewLedger(), document.Seqno(0)
	for range 2000 {
		line := fmt.Sprintln(verbs[random.IntN(len(verbs))], names[random.IntN(3)], names[random.IntN(3)], random.IntN(3))
		u, err := Plan(m, editOf(t, strings.Fields(line)), Limits{10, 10})
		if err != nil {
			continue
		}
		m = u.To
		require.NoError(t, m.validate())
		ledgers := []*Ledger{prompt}
		if random.IntN(5) == 0 {
			ledgers = append(ledgers, laggard)
		}
		for _, l := range ledgers {
			old := l.UID
			events := follow(l, u, &high)
			for i, e := range events {
				require.Equal(t, i == len(events)-1, e.UID == m.UID)
				require.Contains(t, []document.ManifestUID{old, m.UID}, e.UID)
			}
			require.Equal(t, marshal(t, m), marshal(t, l.Manifest()), line)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		spelled("0", nil),
		spelled("ffffffffffffffff", []string{`shop=ffffffff: a=8,maxTTL=0,history=true b=ffffffff,max_ttl=9,flush_uid="1"`}),
		spelled("1", []string{"_default=0:", "_system=8: _a$=8"}),
		`{"uid":"1","scopes":[null,{"name":"_default","uid":"0","collections":[null]}]}`,
		`{"uid":1`, `[]`, "",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
			return
		}
		again, err := Parse([]byte(marshal(t, m)))
		require.NoError(t, err)
		require.Equal(t, m, again)
		l := NewLedger()
		follow(l, &Update{To: m}, new(document.Seqno))
		require.Equal(t, marshal(t, m), marshal(t, l.Manifest()))
	})
}
