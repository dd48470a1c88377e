package vbucket

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/messages"
)

func TestParkedReadsShareAReplyUntilAWrite(t *testing.T) {
	h := newHarness(t)
	before, after := strings.Repeat("a", 1000), strings.Repeat("b", 1000)
	h.step([]string{"set", "k", before})
	h.begin(1, "w:k")
	var reads []*messages.Request
	for i := range 6 {
		if i == 3 {
			h.step([]string{"set", "k", after})
		}
		reads = append(reads, h.request("get", []string{"k"}))
		h.vb.submit(reads[i])
	}
	h.end(1)
	for i, r := range reads {
		require.Equal(t, []string{before, after}[i/3], string(r.Result.Value))
		require.Same(t, &reads[i/3*3].Result.Value[0], &r.Result.Value[0])
		require.True(t, r.SharesReply)
	}
	require.Zero(t, h.env.Blocked.Load())
}
