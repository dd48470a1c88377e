// Package cli is the settee command: a file for each of its subcommands.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/model/protocol"
)

// Run executes a command line, and returns the exit status.
func Run(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(in)
	root.SetOut(out)
	root.SetErr(errOut)
	addHelpAndCompletion(root)
	started := false
	noticeStart(root, &started)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	p := printer{errOut: errOut}
	if p.json, _ = root.PersistentFlags().GetBool("json"); !started { // the root defines it
		p.json, err = p.json || asksForJSON(args), protocol.CodeUsage.Mark(err)
	}
	p.fail(err)
	return 1
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "settee",
		Short: "A document store that speaks Couchbase's data protocol and runs transactions",
		Long: `settee is a document store that speaks Couchbase's data protocol and runs
serializable transactions.

Client commands find the daemon by their flags, or by SETTEE_ADDR (its HTTP URL),
SETTEE_USER and SETTEE_PASSWORD. The default configuration needs none of them.
An error goes to standard error, and the exit status is then 1. With --json it is
one line, such as {"error":"the cause","code":"not_found"}. Codes never change.`,
		Example: `  settee serve &
  settee set -c shop.carts c1 '{"items":3}'
  settee get -c shop.carts c1`,
		Version:           version.Version,
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: refuseEmptyFlags,
	}
	root.PersistentFlags().Bool("json", false, "print results and errors as JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() != "" {
			return fmt.Errorf("%w; put -- before arguments that start with a dash, or see `%s --help`", err, cmd.CommandPath())
		}
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("The daemon", serveCommand(), validateCommand(), statusCommand(), clusterCommand(), healthCommand(), compactCommand(), promoteCommand(), benchCommand())
	section("Buckets and users", bucketCommand(), userCommand())
	section("Documents", getCommand(), setCommand(), deleteCommand(), scanCommand(), txnCommand(), watchCommand())
	section("Scopes and collections", scopeCommand(), collectionCommand(), manifestCommand())
	section("Moving data", importCommand(), exportCommand(), backupCommand(), restoreCommand())
	root.AddCommand(versionCommand(), licensesCommand())
	return root
}

// addHelpAndCompletion adds cobra's own commands, and has them fail on a name
// that they do not know. The root's output must be set.
func addHelpAndCompletion(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Example = "  " + loadCompletion["bash"]
			for _, shell := range family(cmd).Commands() {
				shell.Example = "  " + loadCompletion[shell.Name()]
			}
		case "help":
			cmd.Example = "  settee help collection create"
			cmd.Args = func(_ *cobra.Command, args []string) error {
				found, rest, err := root.Find(args)
				if err != nil {
					return err
				}
				return cobra.NoArgs(found, rest)
			}
		}
	}
}

// refuseEmptyFlags keeps a script whose variable is unset from falling back on a
// default, and so changing the wrong daemon, bucket or collection.
func refuseEmptyFlags(cmd *cobra.Command, _ []string) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if f.Value.String() == "" && !slices.Contains(boundFlags, f.Name) {
			err = fmt.Errorf("--%s is empty; give it a value, or leave it out", f.Name)
		}
	})
	return err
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

// exclusive has a command refuse two of its flags together.
func exclusive(cmd *cobra.Command, one, other string) {
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed(one) && cmd.Flags().Changed(other) {
			return fmt.Errorf("--%s and --%s exclude each other", one, other)
		}
		return nil
	}
}

// warnIdle tells of a flag that was given and does nothing, which old scripts may have.
func warnIdle(cmd *cobra.Command, flag, why string) {
	if cmd.Flags().Changed(flag) {
		printerOf(cmd).warn("--%s %s", flag, why)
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
