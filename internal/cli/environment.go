package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
)

func describeVariables() string {
	var lines []string
	for _, v := range config.Variables {
		lines = append(lines, fmt.Sprintf("  %-27s %s", v.Name, v.Meaning))
	}
	return strings.Join(lines, "\n")
}

// clientVariables are read by the other commands, which may share the daemon's shell.
var clientVariables = []string{"SETTEE_ADDR", "SETTEE_USER", "SETTEE_PASSWORD", "SETTEE_BUCKET", "SETTEE_CA_FILE"}

// warnOfIdleVariables names those that look like settings and have no effect.
func warnOfIdleVariables(log hclog.Logger, hasFile bool) {
	var idle []string
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		known := slices.ContainsFunc(config.Variables, func(v config.Variable) bool { return v.Name == name })
		switch {
		case !strings.HasPrefix(name, "SETTEE_") || slices.Contains(clientVariables, name):
		case strings.Contains(name, "_SERVICE_") || !known && strings.Contains(name, "_PORT"): // Kubernetes describes services so
		case hasFile && (strings.HasSuffix(name, "_PASSWORD") || strings.HasSuffix(name, "_SECRET")): // the file may name it
		case known == hasFile:
			idle = append(idle, name)
		}
	}
	if slices.Sort(idle); len(idle) > 0 && hasFile {
		log.Warn("settings of the environment are not read with --config", "variables", strings.Join(idle, ","))
	} else if len(idle) > 0 {
		log.Warn("variables of the environment are no settings; `settee serve --help` lists those that are", "variables", strings.Join(idle, ","))
	}
}
