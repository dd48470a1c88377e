package cli

import (
	"crypto/tls"
	"slices"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

func validateCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "validate --config FILE",
		Short: "Check a configuration file",
		Long: `Check a configuration file, with the passwords and certificates that it refers to,
and list every mistake with its line. It opens no port and no data directory.`,
		Example: "  settee validate --config /etc/settee/config.hcl",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if path == "" {
				return usagef("--config FILE is missing; see `%s --help`", cmd.CommandPath())
			}
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			if files := cfg.TLS; files != nil {
				if _, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile); err != nil {
					return failf(protocol.CodeInvalid, "%s: %s and %s must be a PEM certificate and its key: %w", path, files.CertFile, files.KeyFile, err)
				}
			}
			for _, hazard := range hazards(cfg) {
				printerOf(cmd).warn("%v", hazard)
			}
			buckets, users := []string{}, []string{}
			for _, b := range cfg.Buckets {
				buckets = append(buckets, b.Name)
			}
			for _, u := range cfg.Users {
				users = append(users, u.Name)
			}
			return printerOf(cmd).report(map[string]any{"valid": true, "data_dir": cfg.DataDir, "buckets": buckets, "users": users},
				"%s is valid, with %s and %s.", path, counted(int64(len(buckets)), "bucket"), counted(int64(len(users)), "user"))
		},
	}
	configFlag(cmd, &path)
	return cmd
}

// hazards returns what is allowed in a configuration, and is unlikely to be meant.
func hazards(cfg *config.Config) []error {
	all := []error{checkUsable(cfg, false)}
	var memory int64
	for _, b := range cfg.Buckets {
		all, memory = append(all, b.Hazard()), memory+b.Memory
	}
	return slices.DeleteFunc(append(all, thisMachine.checkMemory(memory)), func(err error) bool { return err == nil })
}
