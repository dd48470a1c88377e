package scan

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		`{"collection":"8","key_only":true,"range":{"start":"AA==","end":"/w=="}}`,
		`{"range":{"excl_start":"YQ==","excl_end":""},"snapshot_requirements":{"vb_uuid":"7","seqno":3}}`,
		`{"sampling":{"samples":18446744073709551615,"seed":1}}`, `{"range":{},"sampling":{}}`, `null`, `{`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := Parse(b)
		if err != nil {
			require.Equal(t, protocol.StatusInvalid, protocol.StatusOf(err))
			return
		}
		spelled := map[string]any{"collection": r.Span.Collection.String(), "key_only": r.KeysOnly, "snapshot_requirements": r.Requires}
		if r.Samples != 0 {
			spelled["sampling"] = map[string]any{"samples": r.Samples, "seed": r.Seed}
		} else {
			spelled["range"] = map[string][]byte{"start": []byte(r.Span.Start), "excl_end": []byte(r.Span.End)}
		}
		b, err = json.Marshal(spelled)
		require.NoError(t, err)
		again, err := Parse(b)
		require.NoError(t, err)
		require.Equal(t, r, again)
	})
}
