package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/cli/watch"
	"github.com/settee/settee/internal/model/protocol"
)

func watchCommand() *cobra.Command {
	var (
		opts       watch.Options
		all        bool
		resumeFile string
	)
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print a collection's changes as JSON lines",
		Long: `Print a collection's documents and then its changes and system events, as JSON
lines, until interrupted or until the collection is dropped. Each line names a
vbucket, within which the lines are in order; every vbucket reports a system event.

With --resume, the position is kept in a file, and a later run goes on from there.
After SIGINT or SIGTERM no line is repeated; after a crash, the last few may be.`,
		Example: `  settee watch -c shop.orders
  settee watch -c shop.orders --resume orders.position --once
  settee watch --all --now`,
		Args: exactly(),
	}
	path := collectionFlag(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "watch every scope and collection of the bucket")
	cmd.Flags().StringVar(&resumeFile, "resume", "", "keep the position in this `FILE`, and go on from it if it exists")
	cmd.Flags().BoolVar(&opts.Now, "now", false, "skip what has happened so far, unless resuming")
	cmd.Flags().BoolVar(&opts.Once, "once", false, "stop once caught up")
	exclusive(cmd, "all", "collection")
	return clientCommand(cmd, func(ctx context.Context, r *remote, _ []string) (err error) {
		if !all {
			opts.Collection = cmp.Or(*path, defaultCollection)
		}
		if opts.From, err = r.readPosition(resumeFile); err != nil {
			return err
		}
		if opts.Login, err = r.binaryPort(ctx); err != nil {
			return err
		}
		ctx, stop := interruptible(ctx)
		defer stop()
		out := bufio.NewWriterSize(r.out, 64<<10)
		err = watch.Run(ctx, opts, &eventPrinter{out, records.Encoder(out), resumeFile})
		if errors.Is(err, watch.ErrOtherWatch) {
			return failf(protocol.CodeInvalid, "%s: %w; name another file, or remove it to start over", resumeFile, err)
		}
		return r.explain(err, opts.Collection)
	})
}

// readPosition returns nil if there is none yet.
func (p printer) readPosition(path string) (*watch.Position, error) {
	if path == standardStream {
		return nil, usagef("--resume needs the name of a file")
	}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || (err == nil && info.Size() == 0) {
		return nil, nil
	}
	var position watch.Position
	text, err := p.readJSON(path, nil)
	if err == nil && (json.Unmarshal(text, &position) != nil || len(position.VBuckets) == 0) {
		err = failf(protocol.CodeInvalid, "%s is not the position of a watch", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot resume: %w", err)
	}
	return &position, nil
}

// eventPrinter saves a position only after the lines before it are written.
type eventPrinter struct {
	out        *bufio.Writer
	encoder    *json.Encoder
	resumeFile string
}

func (p *eventPrinter) Event(e *watch.Event) error { return p.encoder.Encode(e) }

func (p *eventPrinter) Pause() error { return p.out.Flush() }

func (p *eventPrinter) Reached(position *watch.Position) error {
	if err := p.out.Flush(); err != nil || p.resumeFile == "" {
		return err
	}
	return writeFile(p.resumeFile, func(w io.Writer) error { return records.Encoder(w).Encode(position) })
}
