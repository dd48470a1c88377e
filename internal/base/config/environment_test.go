package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// fromLines takes an assignment on each line.
func fromLines(lines string) (*Config, error) {
	values := map[string]string{}
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		values[name] = value
	}
	return FromEnvironment(func(name string) (string, bool) {
		value, set := values[name]
		return value, set
	})
}

// summarize gives what a transcript needs to see of a configuration.
func summarize(c *Config) string {
	text := "ok"
	for _, u := range c.Users {
		text += fmt.Sprintf(", user %s", u.Name)
	}
	for _, b := range c.Buckets {
		if text += ", bucket " + b.Name; b.Anonymous {
			text += " (anonymous)"
		}
	}
	return text
}

func TestAnEmptyEnvironmentIsTheSample(t *testing.T) {
	c, err := fromLines("")
	require.NoError(t, err)
	require.Equal(t, Default(), c)
}

func TestEachVariableMeansWhatItsKeyDoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	require.NoError(t, os.WriteFile(path, []byte("\ufeffsixteen characters\r\n"), 0o600))
	const variables = `SETTEE_DATA_DIR=/d
		SETTEE_LISTEN_KV=:1
		SETTEE_LISTEN_HTTP=:2
		SETTEE_ADVERTISE_HOST=db
		SETTEE_ADVERTISE_KV_PORT=3
		SETTEE_ADVERTISE_HTTP_PORT=4
		SETTEE_ADMIN_USER=root
		SETTEE_AWAIT_SETUP=true
		SETTEE_BUCKETS=a, b
		SETTEE_BUCKET_MEMORY=1GiB
		SETTEE_ANONYMOUS_BUCKET=b
		SETTEE_ALLOW_ANONYMOUS=true
		SETTEE_LOG_LEVEL=warn
		SETTEE_LOG_FORMAT=json
		SETTEE_CLUSTER_NODE=n
		SETTEE_CLUSTER_LISTEN=:5
		SETTEE_CLUSTER_ADVERTISE=db:6
	`
	const file = `data_dir = "/d"
		await_setup = true
		listen {
			kv = ":1"
			http = ":2"
			allow_anonymous = true
		}
		advertise {
			host = "db"
			kv_port = 3
			http_port = 4
		}
		log {
			level = "warn"
			format = "json"
		}
		user "root" {
			password = "sixteen characters"
			role = "admin"
		}
		bucket "a" { memory = "1GiB" }
		bucket "b" {
			memory = "1GiB"
			anonymous = true
		}
		cluster {
			node = "n"
			listen = ":5"
			advertise = "db:6"
			secret = "sixteen characters"
	`
	for key, more := range map[string]string{
		`peers = { n = "db:6", m = "[::1]:7" }`: "SETTEE_CLUSTER_PEERS=n=db:6, m=[::1]:7\nSETTEE_CLUSTER_SECRET=sixteen characters\nSETTEE_ADMIN_PASSWORD_FILE=" + path,
		`join = ["x:8", "y:9"]`:                 "SETTEE_CLUSTER_JOIN=x:8,y:9\nSETTEE_ADMIN_PASSWORD=sixteen characters\nSETTEE_CLUSTER_SECRET_FILE=" + path,
	} {
		want, err := Parse([]byte(file+key+"\n}"), "c.hcl")
		require.NoError(t, err)
		got, err := fromLines(variables + more)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

// FuzzEnvironment finds a mistake that no variable is blamed for.
func FuzzEnvironment(f *testing.F) {
	for i := range Variables {
		f.Add(uint8(i), "0.0.0.0:8091", uint8(i+1), "a=b:1,a")
	}
	f.Fuzz(func(t *testing.T, i uint8, first string, j uint8, second string) {
		values := map[string]string{Variables[int(i)%len(Variables)].Name: first, Variables[int(j)%len(Variables)].Name: second}
		_, err := FromEnvironment(func(name string) (string, bool) {
			value, set := values[name]
			if set && strings.HasSuffix(name, "_FILE") {
				value = "testdata/none"
			}
			return value, set
		})
		if _, given := values["SETTEE_DATA_DIR"]; err != nil && !given {
			require.NotRegexp(t, `\ASETTEE_DATA_DIR`, err.Error()) // where a place without a variable falls
		}
	})
}
