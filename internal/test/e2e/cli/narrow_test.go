package cli

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const asApp = "SETTEE_USER=app SETTEE_PASSWORD=secret "

func TestTheCommandsServeAUserOfOneCollection(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("echo secret | settee user set app --grant default:shop:carts=writer --password-stdin")
	s.ok(asApp + "settee set -c shop.carts a 1")
	require.Contains(t, s.ok(asApp+"settee export -c shop.carts"), `"key":"a"`)
	j := s.start(asApp + "exec settee watch -c shop.carts")
	await(t, j.out, `"key":"a"`)
	s.fails(asApp+"settee watch", "those that you may see")

	s.ok("settee user set app --grant default:_default=reader")
	s.fails(asApp+"settee export --all", "--all needs the role reader in all of the bucket")
	require.NotZero(t, j.wait())
}

func TestABackupWithoutTheUsersSaysSo(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("echo secret | settee user set app --grant default=admin --password-stdin")
	const lacks, waits, restore = "lacks the users", "will wait to be set up", "SETTEE_AWAIT_SETUP=true settee restore "
	require.Contains(t, s.ok(asApp+"settee backup part"), lacks)
	require.Contains(t, s.ok("settee restore --check part"), lacks)
	require.Regexp(t, "(?s)"+lacks+".*"+waits, s.ok("SETTEE_DATA_DIR=one "+restore+"part"))
	require.NotRegexp(t, lacks+"|"+waits, s.ok("settee backup whole && SETTEE_DATA_DIR=two "+restore+"whole"))
}
