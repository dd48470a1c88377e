package txn

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

// FuzzLockSpelling writes a begin as a client would, and reads it back.
func FuzzLockSpelling(f *testing.F) {
	f.Add(uint32(8), "cart", uint8(1), true)
	f.Add(uint32(0), `\",{["`, uint8(3), false)
	f.Add(uint32(0xffffffff), "\xff\x00", uint8(9), false)
	f.Fuzz(func(t *testing.T, collection uint32, key string, count uint8, shared bool) {
		id := document.CollectionID(collection)
		if key == "" || len(key) > document.MaxCollectionKeySize || (id > 0 && id < document.FirstUserID) {
			return
		}
		lock := map[string]any{"collection": id.String(), "key_base64": []byte(key), "mode": map[bool]string{true: "shared", false: "exclusive"}[shared]}
		if string([]rune(key)) == key {
			delete(lock, "key_base64")
			lock["key"] = key
		}
		var locks []map[string]any
		var want []document.Lock
		for range int(count) + 2 {
			locks, want = append(locks, lock), append(want, document.Lock{Kind: document.LockKeys, Exclusive: !shared, Span: document.KeySpan(id, key)})
		}
		b, err := json.Marshal(map[string]any{"locks": locks, "timeout_ms": 5})
		require.NoError(t, err)
		require.Equal(t, len(want), longestList(b))
		r, err := ParseBegin(b)
		require.NoError(t, err)
		require.Equal(t, want, r.Locks)
	})
}
