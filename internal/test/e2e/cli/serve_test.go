package cli

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// hangUp has the daemon reload a configuration, and returns what it logs about that.
func (s *shell) hangUp() string {
	s.t.Helper()
	before := len(s.Log.String())
	s.Signal(syscall.SIGHUP)
	testbed.Eventually(s.t, "the reload is logged", func() bool { return strings.Contains(s.Log.String()[before:], "reloaded") })
	return s.Log.String()[before:]
}

func (s *shell) reconfigure(hcl string) string {
	s.t.Helper()
	s.HCL = hcl
	s.WriteConfig()
	return s.hangUp()
}

func user(name, password string) string {
	return fmt.Sprintf("user %q {\npassword = %q\nrole = \"writer\"\n}\n", name, password)
}

func TestSIGHUPReloadsUsersAndTheLogLevel(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket+user("ann", "old")+user("bob", "p")+`log { level = "error" }`)
	s.fails("settee status -u eve --password p", "refused the login")

	log := s.reconfigure(testbed.DefaultBucket + user("ann", "new") + user("eve", "p") + `log { level = "warn" }`)
	require.Contains(t, log, "reloaded the log level")
	require.NotContains(t, s.Log.String(), "login failed")
	s.ok("settee set k 1 -u ann --password new && settee set k 1 -u eve --password p")
	s.fails("settee status -u ann --password old", "refused the login")
	s.fails("settee status -u bob --password p", "refused the login")
	await(t, s.Log, "login failed")

	require.Contains(t, s.reconfigure(testbed.DefaultBucket+`log { level = "loud" }`), "was not reloaded")
	require.NoError(t, os.Truncate(filepath.Join(s.Dir, "config.hcl"), 0))
	require.Contains(t, s.hangUp(), "nobody can use the daemon")
	s.ok("settee get k -u eve --password p")

	require.Regexp(t, `need a restart: changed=\S*bucket,\S*log.format`, s.reconfigure(oneVBucket+`log { format = "json" }`))
	s.Stop()
}

func TestSIGHUPReloadsTheCertificate(t *testing.T) {
	t.Parallel()
	first, second := testbed.NewCertificate(t), testbed.NewCertificate(t)
	s := newShell(t, testbed.DefaultBucket+first.HCL())
	trusting := func(c testbed.Certificate) string {
		return "export SETTEE_ADDR=https://" + s.HTTPTLS + " SETTEE_CA_FILE=" + c.CertFile + "; settee set k 1 && settee watch --once"
	}
	s.ok(trusting(first))
	s.fails(trusting(second), "cannot trust")

	s.reconfigure(testbed.DefaultBucket + second.HCL())
	s.ok(trusting(second))
	s.fails(trusting(first), "cannot trust")

	mismatched := testbed.Certificate{CertFile: first.CertFile, KeyFile: second.KeyFile}
	require.Contains(t, s.reconfigure(testbed.DefaultBucket+mismatched.HCL()+user("ann", "p")), "was not reloaded")
	s.ok(trusting(second))
	s.fails("settee status -u ann --password p", "refused the login")
}

func TestJSONLogsAndSystemd(t *testing.T) {
	t.Parallel()
	s := newShell(t, "")
	s.write("config.hcl", oneVBucket+user("ann", "p")+`
		log { format = "json" }
		listen {
		  kv   = "127.0.0.1:0"
		  http = "127.0.0.1:0"
		}`)
	dir, err := os.MkdirTemp("", "") // a socket's path must be short
	require.NoError(t, err)
	defer func() { _ = os.RemoveAll(dir) }()
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "notify")})
	require.NoError(t, err)
	defer func() { _ = systemd.Close() }()
	told := func() string {
		state := make([]byte, 100)
		require.NoError(t, systemd.SetReadDeadline(time.Now().Add(testbed.Timeout)))
		n, err := systemd.Read(state)
		require.NoError(t, err)
		return string(state[:n])
	}

	j := s.start("NOTIFY_SOCKET=" + filepath.Join(dir, "notify") + " exec settee serve --config config.hcl")
	require.Equal(t, "READY=1", told())
	j.signal(syscall.SIGHUP)
	await(t, j.errOut, "reloaded")
	j.signal(syscall.SIGTERM)
	require.Equal(t, "STOPPING=1", told())
	require.Zero(t, j.wait())

	type line struct {
		Level   string `json:"@level"`
		Module  string `json:"@module"`
		Message string `json:"@message"`
	}
	require.Subset(t, decodeLines[line](t, j.errOut.String()), []line{
		{"info", "settee.default", "bucket open"}, {"info", "settee", "ready"},
		{"info", "settee", "reloaded the log level, the users and the certificate"}, {"info", "settee", "stopping"},
	})
}

func TestAnAddressThatIsNotTheDaemons(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	stranger := httptest.NewServer(http.NotFoundHandler())
	defer stranger.Close()
	s.fails("settee status --addr "+stranger.URL, "may not be settee's HTTP port")
	s.fails("settee status --addr "+s.KV, "no daemon answers at http://"+s.KV)
}

func TestAReplicaIsShownAndPromoted(t *testing.T) {
	t.Parallel()
	source := newShell(t, oneVBucket)
	replica := newShell(t, fmt.Sprintf(`bucket "default" {
		  vbuckets = 1
		  replica_of {
		    address  = %q
		    user     = "admin"
		    password = "settee"
		  }
		}`, source.KV))
	source.ok("settee set k 1")
	testbed.Eventually(t, "the replica has the document", func() bool { return strings.Contains(replica.ok("settee watch --once"), `"key":"k"`) })
	require.Regexp(t, `STREAM.*\ndefault `, source.ok("settee status"))
	require.Regexp(t, `(?s)default +replica +1 .*`+source.KV+`.* connected`, replica.ok("settee status"))
	replica.fails("settee set k 2", "is a replica")
	replica.ok("settee backup copy")
	source.Stop()
	require.Equal(t, "The bucket default is active.\n1\n", replica.ok("settee promote && settee get k"))

	// The replica's backup takes the place of the source's disk.
	source.Start()
	source.restore(replica.path("copy"))
	require.Equal(t, "1\n", source.ok("settee promote >/dev/null && settee get k"))
}

func TestBenchCleansUp(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	result := decodeLines[struct{ Requests int }](t, s.ok("settee bench --keys 100 --connections 2 --duration 100ms --json"))
	require.Positive(t, result[0].Requests)
	require.Empty(t, s.ok("settee scan"))
	s.fails("settee bench --duration 0s", "the duration must be above zero")
}
