package cli

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/cluster"
)

func recoverCommand() *cobra.Command {
	var path string
	var force bool
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a stopped survivor a cluster of its own, after a majority is lost for good",
		Long: `Make this node a cluster of its own, with the copies that it has. Run it on the machine
of a node that is stopped, and only if a majority of the nodes will never come back:
acknowledged writes that had not reached this node are lost, and so is every bucket of
which it has no copy. The other nodes can then only join with an empty data directory.

Without --force it says what it would do, changes nothing, and fails.`,
		Example: "  settee cluster recover --config /etc/settee/config.hcl\n  settee cluster recover --config /etc/settee/config.hcl --force",
		Args:    exactly(),
		RunE:    func(cmd *cobra.Command, _ []string) error { return recoverNode(printerOf(cmd), path, force) },
	}
	configFlag(cmd, &path)
	cmd.Flags().BoolVar(&force, "force", false, "do it, although acknowledged writes may be lost")
	return cmd
}

func recoverNode(p printer, path string, force bool) error {
	cfg, err := loadConfig(path)
	if err != nil {
		return err
	} else if cfg.Cluster == nil {
		return usagef("the configuration has no cluster block: name the node's own with --config")
	} else if _, err := os.Stat(cfg.DataDir); err != nil {
		return err
	}
	log, fatal := hclog.NewNullLogger(), func(err error) {
		p.fail(err)
		os.Exit(1)
	}
	node, err := actors.Start(actors.Options{Config: cfg, Log: log, FS: vfs.Default, Now: time.Now, Fatal: fatal})
	if err != nil {
		return err
	}
	r, err := cluster.Recover(cluster.Options{Config: cfg, Node: node, Log: log, Fatal: fatal}, force)
	if err = errors.Join(err, node.Close()); err != nil {
		return err
	}
	list := func(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }
	outcome := "buckets kept: " + list(r.Kept) + "; buckets lost: " + list(r.Lost) + "; nodes dismissed: " + list(r.Dismissed)
	if !force {
		return usagef("nothing was changed. With --force, %s becomes a cluster of its own, and acknowledged writes that had not reached it are lost; %s", r.Node, outcome)
	}
	p.warn("acknowledged writes that had not reached this node are lost")
	return p.report(r, "The node %s is a cluster of its own; %s.\nStart it, and have other nodes join with an empty data directory.", r.Node, outcome)
}
