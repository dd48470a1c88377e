package daemon

import (
	"context"

	"github.com/settee/settee/internal/api/setup"
)

// openSetup loads what was set up at run time, and has the registry follow it.
func (d *Daemon) openSetup() error {
	d.setup = setup.NewKeeper(d.SetupFile(), d.users.Adopt)
	if err := d.setup.Refresh(context.Background()); err != nil {
		return err
	}
	if d.opts.Config.AwaitSetup {
		d.users.AwaitSetup()
	}
	if d.users.Waiting() {
		d.opts.Log.Warn("waiting to be set up: whoever reaches the HTTP port first may name the admin", "http", d.HTTP)
	}
	return nil
}

// HasStoredUsers reports whether a user who was made at run time can log in.
func (d *Daemon) HasStoredUsers() bool { return len(d.setup.Current().Users) > 0 }
