package daemon

import (
	"context"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/api/topology"
)

// openSetup loads what was set up at run time, and has the registry follow it.
func (d *Daemon) openSetup(node *topology.Node) error {
	d.setup = setup.NewKeeper(d.SetupFile(), d.users.Adopt)
	node.Setup = d.setup
	return d.setup.Refresh(context.Background())
}

func (d *Daemon) awaitSetup() {
	if d.opts.Config.AwaitSetup {
		d.users.AwaitSetup()
	}
	if d.users.Waiting() {
		d.opts.Log.Warn("waiting to be set up: whoever reaches the HTTP port first may name the admin", "http", d.HTTP)
	}
}

// HasStoredUsers reports whether a user who was made at run time can log in.
func (d *Daemon) HasStoredUsers() bool { return len(d.setup.Current().Users) > 0 }
