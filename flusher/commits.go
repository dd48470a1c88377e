package flusher

import (
	"slices"

	"github.com/settee/settee/messages"
)

// smallCommit is the size up to which a commit does not queue behind large ones.
const smallCommit = 32 << 10

// commitQueue holds the commits and spills that wait for a batch. Each batch takes
// a bounded share, so the rest add nothing to the backlog meanwhile. Their owners
// hold their locks, so their order does not matter.
type commitQueue struct {
	small, large []*messages.Commit
}

func sizeOf(c *messages.Commit) (bytes int) {
	for _, change := range c.Changes {
		bytes += len(change.Key) + len(change.Value)
	}
	for _, part := range c.Parts {
		for i := range part.Writes {
			bytes += part.Writes[i].RecordSize() + len(part.Writes[i].Key)
		}
	}
	return bytes
}

func (q *commitQueue) add(c *messages.Commit) {
	if sizeOf(c) <= smallCommit {
		q.small = append(q.small, c)
	} else {
		q.large = append(q.large, c)
	}
}

func (q *commitQueue) empty() bool { return len(q.small)+len(q.large) == 0 }

// take returns the next batch's share: of each list, the first up to batchBytes.
func (q *commitQueue) take() (taken []*messages.Commit) {
	for _, list := range []*[]*messages.Commit{&q.small, &q.large} {
		n := 0
		for bytes := 0; n < len(*list) && bytes < batchBytes; n++ {
			bytes += sizeOf((*list)[n])
		}
		taken = append(taken, (*list)[:n]...)
		*list = slices.Delete(*list, 0, n)
	}
	return taken
}
