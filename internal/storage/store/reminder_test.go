package store

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
)

func TestUpgradeLeavesOneReminderForTheWholeIndex(t *testing.T) {
	f := newFixture(t)
	for _, key := range []string{"a", "b"} {
		f.put(0, key, "")
		f.cp.Due.Note(document.Deleted, 100)
		f.commit(Synced)
	}
	b := f.NewBatch()
	defer b.Close()
	require.NoError(t, f.remindAll(b))
	require.NoError(t, b.Commit(Synced))
	var found []Reminder
	require.NoError(t, f.view().Reminders(document.Deleted, func(r Reminder) bool {
		found = append(found, r)
		return true
	}))
	require.Equal(t, []Reminder{{document.Deleted, 100, 0, 2}}, found)
}
