package flusher

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

func TestBatchTakesABoundedShareOfCommits(t *testing.T) {
	value := make([]byte, batchBytes*6/10)
	spill := &messages.Commit{Changes: []store.Change{{Value: value}}}
	commit := &messages.Commit{Parts: map[document.VBucketID]*messages.Part{1: {Writes: []store.Write{{Item: document.Item{Value: value}}}}}}
	last, small := &messages.Commit{Changes: spill.Changes}, &messages.Commit{}
	var q commitQueue
	for _, c := range []*messages.Commit{spill, commit, last, small} {
		q.add(c)
	}
	require.Equal(t, []*messages.Commit{small, spill, commit}, q.take())
	require.False(t, q.empty())
	require.Equal(t, []*messages.Commit{last}, q.take())
	require.True(t, q.empty())
}
