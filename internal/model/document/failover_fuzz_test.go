package document

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzFailoverLog(f *testing.F) {
	f.Add(FailoverLog{{UUID: 7, Seqno: 9}, {UUID: 5}}.AppendTo(nil))
	f.Add(make([]byte, (maxBranches+1)*branchSize))
	f.Add(make([]byte, branchSize-1))
	f.Fuzz(func(t *testing.T, b []byte) {
		if log, ok := ParseFailoverLog(b); ok {
			require.NotEmpty(t, log)
			require.Equal(t, b[:min(len(b), maxBranches*branchSize)], log.AppendTo(nil))
		}
	})
}
