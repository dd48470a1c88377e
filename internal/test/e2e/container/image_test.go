package container

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/test/testbed"
)

const password = "correct-horse"

func TestTheImageIsClosedUntilItIsGivenALogin(t *testing.T) {
	im := readImage(t)
	require.Regexp(t, `^[1-9]\d*:[1-9]\d*$`, im.user) // Kubernetes can tell only of a number that it is not root
	require.Equal(t, im.volume, im.env["SETTEE_DATA_DIR"])
	require.Equal(t, "11210 8091", im.exposed)
	load := func() (*config.Config, error) {
		return config.FromEnvironment(func(name string) (string, bool) {
			value, set := im.env[name]
			return value, set
		})
	}
	_, err := load()
	require.ErrorContains(t, err, "SETTEE_ADMIN_PASSWORD")

	im.env["SETTEE_ADMIN_PASSWORD"] = password
	cfg, err := load()
	require.NoError(t, err)
	require.Equal(t, config.Listen{KV: "0.0.0.0:11210", HTTP: "0.0.0.0:8091"}, cfg.Listen)
	require.False(t, cfg.Buckets[0].Anonymous || cfg.AwaitSetup)
}

func TestTheImageServesFromItsVolume(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(file, []byte(password+"\n"), 0o600))
	c := create(t, network{}, "db", variables{
		"SETTEE_ADMIN_USER": "root", "SETTEE_ADMIN_PASSWORD_FILE": file, "SETTEE_BUCKETS": "a,b", "SETTEE_BUKETS": "c", "SETTEE_PORT": "tcp://db:1",
	})
	require.False(t, c.healthy())
	c.start()
	c.awaitHealth()
	require.Regexp(t, `WARN.* variables=SETTEE_BUKETS\n`, c.log.String())
	c.as("root", password, "settee set -b b k 1")
	c.stop()
	require.False(t, c.healthy())
	require.FileExists(t, filepath.Join(c.root, c.volume, "FORMAT"))

	c.start()
	c.awaitHealth()
	require.NoError(t, os.WriteFile(file, []byte("another"), 0o600))
	require.NoError(t, c.daemon.Process.Signal(syscall.SIGHUP))
	testbed.Eventually(t, "the password is read again", func() bool { return strings.Contains(c.log.String(), "reloaded the log level") })
	require.Equal(t, "1\n", c.as("root", "another", "settee get -b b k"))
	require.NotContains(t, c.as("root", "another", "settee bucket list"), "default")
	require.NotContains(t, c.as("root", "another", "settee user list"), "\nadmin")
}

func TestTheImageWaitsForAScriptIfAskedTo(t *testing.T) {
	t.Parallel()
	c := create(t, network{}, "db", variables{"SETTEE_AWAIT_SETUP": "true"})
	nameAdmin := func() int {
		response, err := http.PostForm("http://"+c.env["SETTEE_LISTEN_HTTP"]+"/settings/web", url.Values{"username": {"root"}, "password": {password}})
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		return response.StatusCode
	}
	c.start()
	c.awaitHealth()
	require.Equal(t, http.StatusOK, nameAdmin())
	require.Equal(t, "[]\n", c.as("root", password, "settee bucket list --json"))
	c.as("root", password, "settee bucket create b --durable --flush=false")
	require.NotContains(t, c.log.String(), "nobody can use")
	require.NoError(t, c.daemon.Process.Kill())
	require.Error(t, c.daemon.Wait())

	c.start()
	c.awaitHealth()
	require.Equal(t, http.StatusUnauthorized, nameAdmin())
	c.as("root", password, "settee set -b b k 1")
}

func TestABadVariableStopsTheStart(t *testing.T) {
	t.Parallel()
	c := create(t, network{}, "db", variables{"SETTEE_ADMIN_PASSWORD": password, "SETTEE_BUCKETS": "a b"})
	output, err := c.exec(c.command...)
	require.Error(t, err)
	require.Contains(t, output, `SETTEE_BUCKETS: bucket name "a b"`)
	require.NoDirExists(t, c.env["SETTEE_DATA_DIR"])
}

func TestAValueThatFailsOnlyAtTheStartIsBlamedToo(t *testing.T) {
	t.Parallel()
	taken := httptest.NewServer(nil)
	defer taken.Close()
	for name, value := range map[string]string{
		"SETTEE_DATA_DIR": os.DevNull, "SETTEE_LISTEN_KV": taken.Listener.Addr().String(), "SETTEE_LISTEN_HTTP": taken.Listener.Addr().String(),
	} {
		c := create(t, network{}, "db", variables{"SETTEE_ADMIN_PASSWORD": password})
		c.env[name] = value
		output, err := c.exec(c.command...)
		require.Error(t, err)
		require.Contains(t, output, "set "+name+" to")
	}
}

func TestAFileTakesThePlaceOfEveryVariable(t *testing.T) {
	t.Parallel()
	c := create(t, network{}, "db", variables{"SETTEE_ADMIN_PASSWORD": password, "SETTEE_BUCKETS": "a b"})
	file := `listen {
		  kv   = "` + c.env["SETTEE_LISTEN_KV"] + `"
		  http = "` + c.env["SETTEE_LISTEN_HTTP"] + `"
		}
		user "filed" {
		  password_env = "SETTEE_ADMIN_PASSWORD"
		  role         = "admin"
		}`
	require.NoError(t, os.WriteFile(filepath.Join(c.root, "config.hcl"), []byte(file), 0o600))
	c.command = append(c.command, "--config", "config.hcl")
	c.start()
	c.awaitHealth()
	require.Regexp(t, `not read with --config: variables="?SETTEE_BUCKETS,SETTEE_DATA_DIR,SETTEE_LISTEN_HTTP,SETTEE_LISTEN_KV"?\n`, c.log.String())
	require.Equal(t, "[]\n", c.as("filed", password, "settee bucket list --json"))
}
