package transactions

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// A write that was acknowledged between the last flush and the snapshot could be
// missing from a copy that has later ones. The gate stops each copy right there.
func TestCopiesOfOneMomentHoldBackWrites(t *testing.T) {
	binary := testbed.Binary(t)
	export := func(args ...string) func(*testbed.Node) error {
		return func(n *testbed.Node) error {
			cmd := exec.CommandContext(t.Context(), binary, append([]string{"export"}, args...)...)
			cmd.Env = []string{"SETTEE_ADDR=http://" + n.HTTP}
			return cmd.Run()
		}
	}
	for name, c := range map[string]struct {
		take  func(*testbed.Node) error
		holds bool
	}{
		"export":        {export(), false},
		"atomic export": {export("--atomic"), true},
		"backup": {func(n *testbed.Node) error {
			taken, err := backup.Take([]*actors.Bucket{n.Default()})
			if err == nil {
				taken.Close()
			}
			return err
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			n, g := startGated(t)
			holder, writer, reader := connect(n), connect(n), connect(n)
			writer.OK(testbed.Durable(writer.Set(testbed.Carts, "k", "old")))
			holder.OK(begin(`{"collection":"0"}`)) // which nobody waits for
			g.shut()
			var copying errgroup.Group
			copying.Go(func() error { return c.take(n) })
			g.awaitWaiter(t)

			if c.holds {
				writer.Post(writer.Set(testbed.Carts, "k", "new"))
				awaitStat(t, reader, "parked_commands", 1)
				reader.Expect(protocol.StatusNotFound, reader.Get(testbed.Carts, "other"))
				g.open()
				require.Equal(t, protocol.StatusOK, writer.Next().Status)
			} else {
				put(writer, "k", "new")
				g.open()
			}
			require.NoError(t, copying.Wait())
			require.Equal(t, "new", value(t, reader, "k"))
		})
	}
}
