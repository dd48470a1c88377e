package cli

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/storage/store"
)

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Long:    "Print the version of this program. That of a running daemon is in `settee status`.",
		Example: "  settee version",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			build := struct {
				Version  string `json:"version"`
				Commit   string `json:"commit,omitempty"`
				Format   int    `json:"data_format"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{version.Version, commit(), store.Format, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return printerOf(cmd).report(build, "settee %s (data format %d, %s, %s)", build.Version, build.Format, build.Go, build.Platform)
		},
	}
}

// commit is empty unless the program was built in a checkout.
func commit() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				return s.Value
			}
		}
	}
	return ""
}
