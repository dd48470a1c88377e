// Package cli is the settee command: a file for each of its subcommands.
package cli

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/version"
)

// Run executes a command line, and returns the exit status.
func Run(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(in)
	root.SetOut(out)
	root.SetErr(errOut)
	if err := root.ExecuteContext(ctx); err != nil {
		_, _ = fmt.Fprintln(errOut, "settee:", err)
		return 1
	}
	return 0
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "settee",
		Short: "A document store that speaks Couchbase's data protocol and runs transactions",
		Long: `settee is a document store that speaks Couchbase's data protocol and runs
serializable transactions.

Client commands find the daemon by their flags, or by SETTEE_ADDR (its HTTP URL),
SETTEE_USER and SETTEE_PASSWORD. The default configuration needs none of them.
An error goes to standard error, and the exit status is then 1.`,
		Example: `  settee serve &
  settee set -c shop.carts c1 '{"items":3}'
  settee get -c shop.carts c1`,
		Version:       version.Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.PersistentFlags().Bool("json", false, "print results as JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("The daemon", serveCommand(), validateCommand(), statusCommand(), compactCommand(), promoteCommand(), benchCommand())
	section("Documents", getCommand(), setCommand(), deleteCommand(), scanCommand(), txnCommand(), watchCommand())
	section("Scopes and collections", scopeCommand(), collectionCommand(), manifestCommand())
	section("Moving data", importCommand(), exportCommand(), backupCommand(), restoreCommand())
	root.AddCommand(versionCommand())
	return root
}

// exactly accepts the named arguments, of which those in brackets may be left out.
func exactly(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) > len(names):
			return fmt.Errorf("%q is one argument too many; see `%s --help`", args[len(names)], cmd.CommandPath())
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return fmt.Errorf("%s is missing; see `%s --help`", names[len(args)], cmd.CommandPath())
		}
		return nil
	}
}

// family returns a command that only holds others. Left to cobra, a misspelt
// subcommand would print the help and succeed.
func family(cmd *cobra.Command, members ...*cobra.Command) *cobra.Command {
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(members...)
	return cmd
}
