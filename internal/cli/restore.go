package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/storage/dump"
)

func restoreCommand() *cobra.Command {
	var (
		configFile string
		checkOnly  bool
	)
	cmd := &cobra.Command{
		Use:   "restore PATH",
		Short: "Fill an empty data directory from a backup",
		Long: `Fill the configuration's data directory from a backup; - is standard input. Run it
as the daemon's user, on the daemon's machine, and then start the daemon.

It refuses a directory that has data, and a backup that is damaged. It restores
everything or nothing.`,
		Example: "  settee restore monday.backup --config /etc/settee/config.hcl\n  settee restore monday.backup --check",
		Args:    exactly("PATH"),
		RunE: func(cmd *cobra.Command, args []string) error {
			p := printerOf(cmd)
			in, err := p.openInput(backupFile(args[0]))
			if err != nil {
				return err
			}
			defer in.close()
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if checkOnly {
				err = checkBackup(ctx, p, in)
			} else {
				err = restore(ctx, p, in, configFile)
			}
			if errors.Is(err, dump.ErrDamaged) {
				return in.blame(err)
			}
			return err
		},
	}
	configFlag(cmd, &configFile)
	cmd.Flags().BoolVar(&checkOnly, "check", false, "only check that the backup is whole")
	exclusive(cmd, "config", "check")
	return cmd
}

func checkBackup(ctx context.Context, p printer, in *input) error {
	bar := p.progress("checking", in.size, true)
	header, err := backup.Check(io.TeeReader(stoppable{ctx, in}, bar))
	if dismiss(bar); err != nil {
		return err
	}
	return p.report(header, "The backup is whole. It has %s as of %s.%s", bucketsIn(header), header.Taken.Format(time.RFC3339), missingFrom(header))
}

func restore(ctx context.Context, p printer, in *input, configFile string) error {
	cfg, err := loadConfig(configFile)
	if err != nil {
		return err
	}
	bar := p.progress("restoring", in.size, true)
	header, err := backup.Restore(io.TeeReader(stoppable{ctx, in}, bar), backup.Target{FS: vfs.Default, Config: cfg, Fatal: func(err error) {
		p.fail(fmt.Errorf("the restore did not finish: %w", err))
		os.Exit(1)
	}})
	if dismiss(bar); err != nil {
		return inOwnWords(err, configFile)
	}
	notes := missingFrom(header)
	if header.Users == 0 && cfg.AwaitSetup && len(cfg.Users) == 0 {
		notes += "\nThere is no user, so the daemon will wait to be set up: whoever reaches its HTTP port first gets this data."
	}
	for _, b := range header.Buckets {
		if b.Replica {
			notes += fmt.Sprintf("\nThe bucket %s was a replica. Unless it is to follow a source, start the daemon and run `settee promote -b %[1]s`.", b.Name)
		}
	}
	return p.report(struct {
		DataDir string `json:"data_dir"`
		backup.Header
	}{cfg.DataDir, header}, "Restored %s as of %s into %s.%s", bucketsIn(header), header.Taken.Format(time.RFC3339), cfg.DataDir, notes)
}

// stoppable is a reader that fails once ctx has ended.
type stoppable struct {
	ctx context.Context
	src io.Reader
}

func (s stoppable) Read(b []byte) (int, error) {
	if s.ctx.Err() != nil {
		return 0, context.Cause(s.ctx)
	}
	return s.src.Read(b)
}
