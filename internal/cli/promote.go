package cli

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/spf13/cobra"
)

func promoteCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "promote",
		Short: "Make a replica bucket active",
		Long: `Make a replica bucket stop following its source and take writes. This survives
restarts. Stop the source first: nothing keeps two active copies in step.

If the source still answers, the replica first catches up with it, and the
command fails if it cannot. A source that is down is not waited for.`,
		Example: "  settee promote --addr http://standby:8091 --bucket default",
		Args:    exactly(),
	}
	cmd.Flags().BoolVar(&force, "force", false, "promote at once, even if the source answers and is ahead")
	return clientCommand(cmd, func(ctx context.Context, r *remote, _ []string) error {
		route := "promote"
		if force {
			route += "?force=true"
		}
		var reply json.RawMessage
		if err := r.call(ctx, http.MethodPost, r.v1(route), &reply); err != nil {
			return err
		}
		return r.report(reply, "The bucket %s is active.", r.bucket)
	})
}
