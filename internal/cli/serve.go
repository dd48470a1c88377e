package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/daemon"
)

func serveCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the daemon",
		Long: `Run the daemon until SIGTERM or SIGINT, which flush everything and exit 0.
SIGHUP reloads the log level, the users and the TLS certificate.

Without --config it serves the bucket "default" on 127.0.0.1:11210 and
127.0.0.1:8091, from ./data, for the user admin with the password settee.
These variables of the environment change that. With --config they are not read.

` + describeVariables(),
		Example: "  settee serve\n  settee serve --config /etc/settee/config.hcl\n" +
			"  SETTEE_ADMIN_PASSWORD=... SETTEE_BUCKETS=orders,sessions settee serve",
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			warnIdle(cmd, "json", `does not change the log: set format = "json" in the configuration's log block`)
			return serve(cmd.Context(), path, cmd.ErrOrStderr())
		},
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
		cfg, err := config.FromEnvironment(os.LookupEnv)
		return cfg, badData(err)
	}
	cfg, err := config.Load(path)
	return cfg, badData(err)
}

// inOwnWords has an error's advice name what the operator has set: variables, if there is no file.
func inOwnWords(err error, path string) error {
	if err != nil && path == "" {
		return config.InVariables(err)
	}
	return err
}

// checkUsable objects to a configuration that is valid and lets nobody in, as an empty file is.
func checkUsable(cfg *config.Config, storedUsers bool) error {
	if storedUsers || cfg.AwaitSetup || len(cfg.Users) > 0 || slices.ContainsFunc(cfg.Buckets, func(b config.Bucket) bool { return b.Anonymous }) {
		return nil
	}
	return errors.New("the configuration has no user and no anonymous bucket, so nobody can use the daemon")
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
	log, announce := newLoggers(cfg.Log, output)
	warnOfIdleVariables(log, path != "")
	followCores(ctx)
	memoryChanged := func(buckets int64) {
		limitMemory(buckets, 0)
		if err := thisMachine.checkMemory(buckets); err != nil {
			log.Warn(err.Error())
		}
	}
	d, err := daemon.Start(daemon.Options{Config: cfg, Log: log, MemoryChanged: memoryChanged, Fatal: func(err error) {
		log.Error("stopping at once", "error", err)
		os.Exit(1)
	}})
	if err != nil {
		return inOwnWords(err, path)
	}
	if err := checkUsable(cfg, d.HasStoredUsers()); err != nil {
		log.Warn(err.Error())
	}
	if !storesOnHeap {
		go followStores(ctx, d.Buckets)
	}
	fields := []any{"version", version.Version, "kv", d.KV, "http", d.HTTP}
	if cfg.TLS != nil {
		fields = append(fields, "kv_tls", d.KVTLS, "http_tls", d.HTTPTLS)
	}
	if fields = append(fields, "data_dir", cfg.DataDir); cfg.Cluster != nil {
		fields = append(fields, "node", cfg.Cluster.Node)
	}
	announce.Info("ready", fields...)
	if err := notifySystemd("READY=1"); err != nil {
		log.Warn("cannot tell systemd that the daemon is up", "error", err)
	}

	for {
		select {
		case <-hangups:
			if next, err := reload(d, path, log); err != nil {
				log.Error("the configuration was not reloaded", "error", err)
			} else if waiting := needRestart(cfg, next); waiting != "" {
				announce.Warn("reloaded the log level, the users and the certificate, but other changes need a restart", "changed", waiting)
			} else {
				announce.Info("reloaded the log level, the users and the certificate")
			}
		case err := <-d.Failed():
			if errors.Is(err, cluster.ErrRemoved) { // as it was told to be, so nothing should start it again
				announce.Info(err.Error())
				err = nil
			}
			return errors.Join(err, d.Close())
		case <-ctx.Done():
			stop() // a second signal ends the process at once
			log.Info("stopping")
			_ = notifySystemd("STOPPING=1") // it only changes what systemctl shows
			return d.Close()
		}
	}
}

// newLoggers returns the daemon's log, and one for the lines that scripts wait
// for, which no level hides.
func newLoggers(cfg config.Log, output io.Writer) (log, announce hclog.Logger) {
	opts := hclog.LoggerOptions{Name: "settee", Level: hclog.Info, JSONFormat: cfg.JSON, Output: output, Mutex: &sync.Mutex{}}
	log, announce = hclog.New(&opts), hclog.New(&opts)
	log.SetLevel(hclog.LevelFromString(cfg.Level))
	return log, announce
}

// reload applies all that SIGHUP may change, or none of it.
func reload(d *daemon.Daemon, path string, log hclog.Logger) (*config.Config, error) {
	cfg, err := loadConfig(path)
	if err != nil {
		return nil, err
	}
	if err := checkUsable(cfg, d.HasStoredUsers()); err != nil {
		return nil, err
	}
	if err := d.Reload(cfg); err != nil {
		return nil, err
	}
	log.SetLevel(hclog.LevelFromString(cfg.Log.Level))
	return cfg, nil
}

// needRestart names the settings that differ and that a reload does not apply.
func needRestart(running, next *config.Config) string {
	var names []string
	for name, differs := range map[string]bool{
		"data_dir":    running.DataDir != next.DataDir,
		"listen":      running.Listen != next.Listen,
		"advertise":   running.Advertise != next.Advertise,
		"log.format":  running.Log.JSON != next.Log.JSON,
		"log.slow":    running.Log.Slow != next.Log.Slow,
		"await_setup": running.AwaitSetup != next.AwaitSetup,
		"cluster":     !reflect.DeepEqual(running.Cluster, next.Cluster),
		"limits":      running.Limits != next.Limits,
		"bucket":      !reflect.DeepEqual(running.Buckets, next.Buckets),
	} {
		if differs {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, ",")
}
