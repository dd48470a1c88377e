package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/config"
	"github.com/settee/settee/internal/daemon"
	"github.com/settee/settee/internal/version"
)

func serveCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the daemon",
		Long: `Run the daemon until SIGTERM or SIGINT, which flush everything and exit 0.
SIGHUP reloads the log level, the users and the TLS certificate.

Without --config it serves the bucket "default" on 127.0.0.1:11210 and
127.0.0.1:8091, from ./data, for the user admin with the password settee.`,
		Example: "  settee serve\n  settee serve --config /etc/settee/config.hcl",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return serve(cmd.Context(), path, cmd.ErrOrStderr()) },
	}
	configFlag(cmd, &path)
	return cmd
}

func configFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "config", "", "the HCL configuration `FILE`")
	_ = cmd.MarkFlagFilename("config", "hcl") // the flag exists
}

func loadConfig(path string) (*config.Config, error) {
	if path == "" {
		return config.Default(), nil
	}
	return config.Load(path)
}

func serve(ctx context.Context, path string, output io.Writer) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	cfg, err := loadConfig(path)
	if err != nil {
		return err
	}
	log := hclog.New(&hclog.LoggerOptions{Name: "settee", Level: hclog.LevelFromString(cfg.Log.Level), JSONFormat: cfg.Log.JSON, Output: output})
	d, err := daemon.Start(daemon.Options{Config: cfg, Log: log, MemoryChanged: limitMemory, Fatal: func(err error) {
		log.Error("stopping at once", "error", err)
		os.Exit(1)
	}})
	if err != nil {
		return err
	}
	fields := []any{"version", version.Version, "kv", d.KV, "http", d.HTTP}
	if cfg.TLS != nil {
		fields = append(fields, "kv_tls", d.KVTLS, "http_tls", d.HTTPTLS)
	}
	// Scripts wait for this line, so no log level hides it.
	log.SetLevel(min(log.GetLevel(), hclog.Info))
	log.Info("ready", append(fields, "data_dir", cfg.DataDir)...)
	log.SetLevel(hclog.LevelFromString(cfg.Log.Level))

	for {
		select {
		case <-hangups:
			reload(d, path, log)
		case err := <-d.Failed():
			return errors.Join(err, d.Close())
		case <-ctx.Done():
			stop() // a second signal ends the process at once
			log.Info("stopping")
			return d.Close()
		}
	}
}

func reload(d *daemon.Daemon, path string, log hclog.Logger) {
	cfg, err := loadConfig(path)
	if err == nil {
		err = d.Reload(cfg)
	}
	if err != nil {
		log.Error("the configuration was not reloaded", "error", err)
		return
	}
	log.SetLevel(hclog.LevelFromString(cfg.Log.Level))
	log.Info("reloaded the log level, the users and the certificate; other changes need a restart")
}

// limitMemory has the garbage collector keep the process near its buckets'
// memory. Left alone, it lets the heap grow to twice what is live, and the caches
// are most of that. GOMEMLIMIT overrides it.
func limitMemory(buckets int64) {
	const runtimeAndConnections = 56 << 20
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(buckets + buckets/5 + runtimeAndConnections)
	}
}
