package cli

import (
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

// warns returns what a line that must succeed writes to standard error.
func (s *shell) warns(line string) string {
	s.t.Helper()
	j := s.start(line)
	require.Zero(s.t, j.wait(), "%s: %s", line, j.errOut)
	return j.errOut.String()
}

func TestOutputThatTheShellOpenedIsNotReplaced(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("settee set k 1; ln -s /dev/stdout link")
	record := s.ok("settee export")
	for _, target := range []string{"/dev/stdout >>", "link >>", "/dev/fd/1 >>", "/dev/fd/3 3>>", "/dev/stderr 2>>"} {
		s.write("all", "first\n")
		s.ok("settee export " + target + "all")
		require.Equal(t, "first\n"+record, s.ok("cat all"), target)
	}
	require.Equal(t, record, s.ok("settee export /dev/stdout | cat"))
	s.ok("settee backup /dev/stdout | settee restore - --check")
}

func TestIdleFlagsAreWarnedOf(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	require.Contains(t, s.warns("settee backup all.backup --bucket none"), "--bucket does not narrow a backup")
	require.Contains(t, s.ok("settee restore all.backup --check"), "the bucket default")
	require.Contains(t, s.warns("settee backup - --json > other.backup"), "--json has no effect")
	require.Contains(t, s.warns("settee status --ca-file ca.pem"), "nothing is encrypted")
	s.fails("settee serve --json --config none.hcl", "--json does not change the log")
}

func TestHazardsAreWarnedOf(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	require.NotContains(t, s.Log.String(), "power of two")
	code, body := testbed.Request(t, s.HTTP, "POST", "/pools/default/buckets", "name=made&numVBuckets=3&ramQuotaMB=100")
	require.Equal(t, 202, code, body)
	await(t, s.Log, `the bucket "made" has 3 vbuckets, which is not a power of two`)

	s.Stop()
	s.HCL = "bucket \"odd\" {\nvbuckets = 6\nmemory = \"64TiB\"\n}\n"
	s.Start()
	require.Contains(t, s.Log.String(), `the bucket "made" has 3 vbuckets`)
	for _, said := range []string{s.Log.String(), s.warns("settee validate --config " + s.WriteConfig())} {
		require.Contains(t, said, `the bucket "odd" has 6 vbuckets, which is not a power of two`)
		if _, err := os.Stat("/proc/meminfo"); err == nil {
			require.Contains(t, said, "the buckets' memory is 64 TiB in all, but")
		}
	}
}

func TestConnectionsCannotStarveTheStore(t *testing.T) {
	t.Parallel()
	const descriptors = 200
	s := newShell(t, testbed.DefaultBucket)
	s.Stop()
	daemon := s.start(fmt.Sprintf("ulimit -n %d && exec settee serve --config %s", descriptors, s.WriteConfig()))
	await(t, daemon.errOut, "ready")
	require.Contains(t, daemon.errOut.String(), "connections are capped")

	docs := s.client().Collection("shop.carts")
	for _, address := range []string{s.KV, s.HTTP} {
		for range descriptors {
			c, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
			require.NoError(t, err)
			t.Cleanup(func() { _ = c.Close() })
		}
	}
	await(t, daemon.errOut, "kv: refusing connections")
	await(t, daemon.errOut, "http: refusing connections")
	for i := range 12 { // several memtables
		_, err := docs.Upsert(t.Context(), fmt.Sprint(i), []byte(strings.Repeat("x", 1<<20)), client.Durable())
		require.NoError(t, err)
	}
	daemon.signal(syscall.SIGTERM)
	require.Zero(t, daemon.wait())
	require.NotContains(t, daemon.errOut.String(), "too many open files")
}

func TestTransactionsAreListedAndAborted(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket+user("ann", "p"))
	err := s.client().Transact(t.Context(), []client.Lock{client.KeyLock("shop.carts", "k")}, func(tx *client.Tx) error {
		_, err := tx.Collection("shop.carts").Upsert(t.Context(), "k", []byte("1"))
		listed := s.ok("settee txn list -u ann --password p")
		require.Contains(t, listed, `exclusive shop.carts "k"`)
		id := strings.Fields(strings.Split(listed, "\n")[1])[0]
		s.fails("settee txn abort "+id+" -u ann --password p", "needs the role admin")
		s.fails("settee txn abort 1"+id, "no open transaction 1"+id)
		s.fails("settee txn abort ..", "not a transaction's ID")
		require.Contains(t, s.ok("settee txn -b default abort "+id), "Aborted the transaction "+id+" of admin@")
		return err
	})
	require.ErrorIs(t, err, client.ErrAborted)
	s.fails("settee get -c shop.carts k", "not found")
	require.JSONEq(t, `{"open":0,"holding":0,"waiting":0,"oldest":[]}`, s.ok("settee txn list --json"))
}
