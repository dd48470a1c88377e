package kv

import (
	"time"

	"github.com/settee/settee/internal/model/document"
)

// DocumentLock is what get-and-lock leaves. It lapses with the version it locks.
type DocumentLock struct {
	Version, Opener document.CAS
	Until           time.Time
}

// OpenerOf returns the CAS that opens the item, or zero if the lock is not on it.
func (l DocumentLock) OpenerOf(it *document.Item, now time.Time) document.CAS {
	if it.State != document.Live || it.CAS != l.Version || !now.Before(l.Until) {
		return 0
	}
	return l.Opener
}
