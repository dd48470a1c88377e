package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/model/protocol"
)

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Ask whether the daemon can serve",
		Long: `Ask /healthz, and exit with 0 if the daemon can serve. It needs no login, so it
suits a container's health check. With neither --addr nor SETTEE_ADDR it asks the
daemon that SETTEE_LISTEN_HTTP describes.`,
		Example: "  settee health\n  settee health --addr http://10.0.0.2:8091 --json",
		Args:    exactly(),
	}
	return clientCommand(cmd, func(ctx context.Context, r *remote, _ []string) error {
		warnIdle(cmd, "bucket", "has no effect: health is that of the whole node")
		if host, port, err := net.SplitHostPort(os.Getenv("SETTEE_LISTEN_HTTP")); err == nil && !cmd.Flags().Changed("addr") && os.Getenv("SETTEE_ADDR") == "" {
			if host == "" || net.ParseIP(host).IsUnspecified() {
				host = "127.0.0.1"
			}
			r.addr = "http://" + net.JoinHostPort(host, port)
		}
		return r.health(ctx)
	})
}

// health asks once, where other commands would outwait a failover.
func (r *remote) health(ctx context.Context) error {
	const patience = 5 * time.Second
	ctx, cancel := context.WithTimeoutCause(ctx, patience, failf(protocol.CodeUnreachable, "%s has not answered in %v", r.addr, patience))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(r.addr, "/")+"/healthz", nil)
	if err != nil {
		return err
	}
	response, err := r.do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		status.Health
		Error string `json:"error"`
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&answer) // leaves Status empty
	summary := printable(strings.TrimSuffix(string(answer.Status)+": "+strings.Join(answer.Problems, ", "), ": "))
	switch {
	case answer.Status == "":
		return failf(protocol.CodeUnreachable, "%s answered %s: %s", request.URL, response.Status, printable(cmp.Or(answer.Error, "it may not be settee's HTTP port")))
	case response.StatusCode != http.StatusOK:
		return failf(protocol.CodeTemporary, "the daemon cannot serve: %s", summary)
	}
	return r.report(answer.Health, "%s", summary)
}
