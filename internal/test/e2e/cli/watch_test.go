package cli

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const oneVBucket = `
bucket "default" {
  vbuckets = 1
  memory   = "64MiB"
  scope "shop" {
    collections = ["carts", "orders"]
  }
}
`

type event struct {
	Event, Collection, Key string
}

func events(t *testing.T, lines string) (all []string) {
	t.Helper()
	for _, e := range decodeLines[event](t, lines) {
		all = append(all, fmt.Sprint(e))
	}
	return all
}

func TestWatchFollowsUntilTheCollectionIsDropped(t *testing.T) {
	t.Parallel()
	s := newShell(t, oneVBucket)
	j := s.start("exec settee watch -c shop.carts")
	await(t, j.out, "create_collection")
	for _, step := range [][2]string{
		{"settee set -c shop.orders other 1 && settee set -c shop.carts a '{\"n\": 1.50}'", `"key":"a","value":{"n":1.50},"flags":33554432`},
		{"settee delete -c shop.carts a", "deletion"},
		{"settee collection flush shop.carts", "flush_collection"},
		{"settee collection drop shop.carts", "drop_collection"},
	} {
		s.ok(step[0])
		await(t, j.out, step[1])
	}
	require.Zero(t, j.wait(), j.errOut)
	require.Equal(t, []string{
		"{create_collection shop.carts }", "{mutation shop.carts a}", "{deletion shop.carts a}", "{flush_collection shop.carts }", "{drop_collection shop.carts }",
	}, events(t, j.out.String()))
}

func TestWatchResumes(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	const watch = "exec settee watch -c shop.carts --resume position"
	s.ok("settee set -c shop.carts skipped 1")
	require.Empty(t, s.ok(watch+" --now --once"))

	for i, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		key := fmt.Sprint("k", i)
		j := s.start(watch)
		s.ok("settee set -c shop.carts " + key + " 1")
		await(t, j.out, key)
		j.signal(signal)
		require.Zero(t, j.wait(), j.errOut)
		require.Equal(t, []string{"{mutation shop.carts " + key + "}"}, events(t, j.out.String()))
	}

	j := s.start(watch)
	s.ok("settee set -c shop.carts last 1")
	await(t, j.out, "last")
	s.Kill()
	require.Equal(t, 1, j.wait())
	require.Contains(t, j.errOut.String(), "lost the connection")
	s.Start()
	s.ok("settee delete -c shop.carts k0")
	require.Equal(t, []string{"{deletion shop.carts k0}"}, events(t, s.ok(watch+" --once")))
	require.Empty(t, s.ok(watch+" --once"))

	s.fails("settee watch -c shop.orders --resume position", "it is of shop.carts")
	s.write("notes", `{"my":"notes"}`)
	s.fails("settee watch --resume notes", "notes is not the position of a watch")
	s.fails("settee watch --resume none/position", "cannot create none/position")
	s.ok("settee collection drop shop.carts")
	s.fails(watch, "there is no collection shop.carts")
	s.ok("settee collection create shop.carts")
	s.fails(watch, "dropped and created again")
}

func TestWatchIsRolledBackAfterARestore(t *testing.T) {
	t.Parallel()
	s := newShell(t, oneVBucket)
	const watch = "settee watch -c shop.carts --resume position --once"
	s.ok("settee set -c shop.carts kept 1 && settee backup copy && " + watch + " && settee set -c shop.carts lost 1 && " + watch)
	s.restore("copy")
	s.ok("settee set -c shop.carts new 1 && settee set -c shop.carts newer 1")
	require.Equal(t, []string{"{rollback  }", "{mutation shop.carts new}", "{mutation shop.carts newer}"}, events(t, s.ok(watch)))
}
