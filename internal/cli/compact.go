package cli

import (
	"context"
	"net/http"

	"github.com/spf13/cobra"
)

func compactCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "compact",
		Short: "Give back disk space now",
		Long: `Erase dropped collections, expired documents and old tombstones, and rewrite the
bucket's files. The daemon does this by itself over time, and serves meanwhile.
Interrupting the command does not stop the work.`,
		Example: "  settee compact --bucket default",
		Args:    exactly(),
	}, func(ctx context.Context, r *remote, _ []string) error {
		var disk struct {
			Before int64 `json:"disk_bytes_before"`
			After  int64 `json:"disk_bytes"`
		}
		if err := r.call(ctx, http.MethodPost, r.v1("compact"), &disk); err != nil {
			return err
		}
		return r.report(disk, "Compacted the bucket %s from %s to %s.", r.bucket, byteSize(disk.Before), byteSize(disk.After))
	})
}
