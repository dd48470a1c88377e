package dcp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

func TestWhenACatchUpEnds(t *testing.T) {
	const never = 1000
	for name, test := range map[string]struct {
		// Each second the source gains seqnos and the replica, 30 behind, some too.
		// The source answers for so many seconds, and then is dead or hangs.
		written, copied, answers int
		dead, clustered          bool

		seconds int
		refusal string
	}{
		"a dead source":           {dead: true},
		"a hung source":           {seconds: 4},
		"a source that dies":      {answers: 2, dead: true, seconds: 2},
		"a source that hangs":     {answers: 2, seconds: 5},
		"a cluster that dies":     {answers: 2, dead: true, clustered: true, seconds: 8},
		"a slow replica":          {answers: never, copied: 1, seconds: 30},
		"a faster source":         {answers: never, written: 9, copied: 3, seconds: 10},
		"a replica that is stuck": {answers: never, written: 9, seconds: 8, refusal: "its lag is 30 seqnos (why); try again, or promote without those changes by --force"},
	} {
		begun := time.Unix(1, 0)
		c := catchUpState{begun: begun, heard: begun, moved: begun, clustered: test.clustered}
		for second := 0; ; second++ {
			now, link := begun.Add(time.Duration(second)*time.Second), &ReplicaStatus{Connected: true, Error: "why"}
			if second < test.answers {
				c.probed(now, []document.Seqno{document.Seqno(30 + second*test.written)})
			} else if test.dead {
				c.probed(now, nil)
				link.Connected = false
			}
			over, err := c.step(now, link, []messages.Status{{VBucket: store.VBucket{High: document.Seqno(second * test.copied)}}})
			if require.Equal(t, second == test.seconds, over, "%s, after %d seconds", name, second); !over {
				continue
			}
			if test.refusal == "" {
				require.NoError(t, err, name)
			} else {
				require.ErrorContains(t, err, test.refusal, name)
			}
			break
		}
	}
}
