package cli

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
)

func TestEveryCommandHasAnExampleOfItself(t *testing.T) {
	root := rootCommand()
	addHelpAndCompletion(root)
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		require.Contains(t, cmd.Example, cmd.CommandPath())
		for _, member := range cmd.Commands() {
			check(member)
		}
	}
	check(root)
}
