package undo

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
)

func FuzzLog(f *testing.F) {
	lock := document.Lock{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Collection: 8, Start: "a", End: "\xff"}}
	f.Add([]byte{7}, Record{ID: 7, Locks: []document.Lock{lock}}.put().Value)
	f.Add([]byte{0x80, 1}, Record{IgnoreCleanupTasks: true}.put().Value)
	f.Add([]byte{0x80}, task{Change: store.Change{Kind: store.DeleteRange, Key: []byte("a"), Value: []byte("b")}}.put(nil).Value)
	f.Add([]byte{}, Record{}.put().Value)
	f.Fuzz(func(t *testing.T, id, value []byte) {
		key := append([]byte(scopePrefix), id...)
		if r, err := decodeRecord(key, value); err != nil {
			require.ErrorIs(t, err, ErrDamaged)
		} else {
			require.NotEmpty(t, id)
			again, err := decodeRecord(r.put().Key, r.put().Value)
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
		if task, err := decodeTask(key, value); err != nil {
			require.ErrorIs(t, err, ErrDamaged)
		} else {
			again, err := decodeTask(key, task.put(key).Value)
			require.NoError(t, err)
			require.Equal(t, task, again)
		}
	})
}
