package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/dump"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup PATH",
		Short: "Copy every bucket of a running daemon into a file",
		Long: `Copy every bucket of a running daemon into one file, without holding up its
clients. The copy has every write that was acknowledged before the command began,
and each transaction whole or not at all. It is checked as it arrives.

PATH is a new file, a directory to put ` + backupInDirectory + ` in, or - for standard output.
The user must be an admin of every bucket.`,
		Example: "  settee backup monday.backup\n  settee backup - | ssh vault 'cat > settee.backup'",
		Args:    exactly("PATH"),
	}
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		warnIdle(cmd, "bucket", "does not narrow a backup, which has every bucket")
		if r.isOutput(args[0]) {
			warnIdle(cmd, "json", "has no effect: standard output carries the backup")
		}
		return takeBackup(ctx, r, args)
	})
}

const backupInDirectory = "settee.backup"

func backupFile(path string) string {
	if info, err := os.Stat(path); path != standardStream && err == nil && info.IsDir() {
		return filepath.Join(path, backupInDirectory)
	}
	return path
}

func takeBackup(ctx context.Context, r *remote, args []string) (err error) {
	ctx, stop := interruptible(ctx)
	defer stop()
	var (
		header backup.Header
		size   byteCount
	)
	download := func(dst io.Writer) error {
		response, err := r.open(ctx, http.MethodGet, "/v1/backup", "", nil)
		if err != nil {
			return err
		}
		defer func() { _ = response.Body.Close() }()
		bar := r.progress("backing up", -1, true)
		defer dismiss(bar)
		if header, err = backup.Check(io.TeeReader(response.Body, io.MultiWriter(dst, bar, &size))); errors.Is(err, dump.ErrDamaged) {
			return failf(protocol.CodeUnreachable, "no backup was made, as the copy from %s did not arrive whole: %w", r.addr, err)
		} else if err != nil {
			return fmt.Errorf("no backup was made: %w", err)
		}
		return nil
	}
	path := backupFile(args[0])
	switch info, err := os.Stat(path); {
	case r.isOutput(path) && isTerminal(r.out):
		return usagef("a backup is not text: give a file's name, or redirect the output")
	case r.isOutput(path):
		return download(r.out)
	case err == nil && info.Size() > 0:
		return failf(protocol.CodeExists, "%s exists, and a backup replaces nothing: give a new name, or remove it", path)
	}
	if err := writeFile(path, download); err != nil {
		return err
	}
	return r.report(struct {
		File  string    `json:"file"`
		Bytes byteCount `json:"bytes"`
		backup.Header
	}{path, size, header}, "Backed up %s to %s (%s).%s", bucketsIn(header), path, byteSize(int64(size)), missingFrom(header))
}

type byteCount int64

func (n *byteCount) Write(b []byte) (int, error) {
	*n += byteCount(len(b))
	return len(b), nil
}

// missingFrom returns a line to add to a report, if the backup lacks something.
func missingFrom(header backup.Header) string {
	if !header.UsersLeftOut {
		return ""
	}
	return "\nThe backup lacks the users who were made at run time, as its taker may not manage them."
}

func bucketsIn(header backup.Header) string {
	var names []string
	for _, b := range header.Buckets {
		names = append(names, printable(b.Name))
	}
	if len(names) == 1 {
		return "the bucket " + names[0]
	}
	return "the buckets " + strings.Join(names, ", ")
}
