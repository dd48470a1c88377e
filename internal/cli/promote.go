package cli

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/spf13/cobra"
)

func promoteCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "promote",
		Short: "Make a replica bucket active",
		Long: `Make a replica bucket stop following its source and take writes. This survives
restarts. Stop the source first: nothing keeps two active copies in step.`,
		Example: "  settee promote --addr http://standby:8091 --bucket default",
		Args:    exactly(),
	}, func(ctx context.Context, r *remote, _ []string) error {
		var reply json.RawMessage
		if err := r.call(ctx, http.MethodPost, r.v1("promote"), &reply); err != nil {
			return err
		}
		return r.report(reply, "The bucket %s is active.", r.bucket)
	})
}
