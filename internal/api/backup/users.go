package backup

import (
	"fmt"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/storage/dump"
)

// AddUsers has the backup carry what was set up at run time.
func (c *Copy) AddUsers(state *setup.State) {
	if state.Revision > 0 {
		c.header.Users, c.header.Setup = len(state.Users), state.Portable().Encode()
	}
}

// LeaveOutUsers notes that there are users whom the backup lacks.
func (c *Copy) LeaveOutUsers() { c.header.UsersLeftOut = true }

// cutSetup takes the stored users out of the header.
func (h *Header) cutSetup() ([]byte, error) {
	value := h.Setup
	h.Setup = nil
	if _, err := setup.Decode(value); err != nil {
		return nil, fmt.Errorf("%w: its users cannot be read: %w", dump.ErrDamaged, err)
	}
	return value, nil
}
