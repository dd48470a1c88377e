package config

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
)

// writeFiles returns a new directory with these files in it.
func writeFiles(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, contents := range files {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(contents), 0o600))
	}
	return dir
}

func TestDefaultIsTheShippedFile(t *testing.T) {
	shipped, err := os.ReadFile("../../../config.hcl")
	require.NoError(t, err)
	require.Equal(t, string(shipped), string(defaultHCL), "copy config.hcl to internal/base/config/default.hcl")

	require.Equal(t, &Config{
		DataDir: "data",
		Listen:  Listen{KV: "127.0.0.1:11210", HTTP: "127.0.0.1:8091"},
		Log:     Log{Level: "info", Slow: 500 * time.Millisecond},
		Limits:  Limits{Connections: 20000, MinFreeDisk: 256 << 20},
		Users:   []User{{Name: "admin", Password: "settee", Role: RoleAdmin}},
		Buckets: []Bucket{{
			Name: "default", VBuckets: 64, Memory: 512 << 20, Anonymous: true, Flush: true,
			TombstoneAge: 72 * time.Hour, SweepInterval: 5 * time.Second,
			MaxScopes: 1000, MaxCollections: 10000,
			Scopes: []Scope{{Name: "shop", Collections: []string{"carts", "orders"}}},
		}},
	}, Default())
}

const everyKey = `
data_dir = "/var/lib/settee"
listen {
  kv              = "0.0.0.0:0"
  http            = "[::1]:0"
  http_tls        = "localhost:443"
  allow_anonymous = true
}
advertise {
  host          = "db.example.com"
  kv_port       = 1
  http_port     = 2
  kv_tls_port   = 3
  http_tls_port = 4
}
tls {
  cert_file = "cert.pem"
  key_file  = "key.pem"
}
log {
  level  = "debug"
  format = "json"
}
limits {
  connections   = 10
  min_free_disk = "1.5GiB"
}
user "root" {
  password_env = "SETTEE_TEST_PASSWORD"
  role         = "admin"
}
user "app" {
  password_file = "password"
  buckets       = { copy = "reader", "made.later" = "writer" }
}
bucket "copy" {
  vbuckets        = 1024
  memory          = "16MiB"
  anonymous       = true
  durable         = true
  flush           = false
  max_ttl         = "1h"
  tombstone_age   = "0s"
  sweep_interval  = "100ms"
  max_scopes      = 1
  max_collections = 1
  scope "_default" { collections = ["_default", "notes"] }
  scope "empty" {}
  replica_of {
    address  = "db.example.com:11207"
    user     = "follower"
    password = "a$${b}"
    tls      = true
    ca_file  = "cert.pem"
  }
}
`

func TestLoadEveryKey(t *testing.T) {
	t.Setenv("SETTEE_TEST_PASSWORD", "from the environment")
	dir := writeFiles(t, map[string]string{
		"config.hcl": everyKey, "cert.pem": "", "key.pem": "", "password": "\ufeff from a file \r\n",
	})
	got, err := Load(filepath.Join(dir, "config.hcl"))
	require.NoError(t, err)
	require.Equal(t, &Config{
		DataDir:   "/var/lib/settee",
		Listen:    Listen{KV: "0.0.0.0:0", HTTP: "[::1]:0", KVTLS: "0.0.0.0:11207", HTTPTLS: "localhost:443", AllowAnonymous: true},
		Advertise: Advertise{Host: "db.example.com", KVPort: 1, HTTPPort: 2, KVTLSPort: 3, HTTPTLSPort: 4},
		TLS:       &TLS{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")},
		Log:       Log{Level: "debug", JSON: true, Slow: 500 * time.Millisecond},
		Limits:    Limits{Connections: 10, MinFreeDisk: 3 << 29},
		Users: []User{
			{Name: "root", Password: "from the environment", Role: RoleAdmin},
			{Name: "app", Password: " from a file ", Grants: map[string]Role{"copy": RoleReader, "made.later": RoleWriter}},
		},
		Buckets: []Bucket{{
			Name: "copy", VBuckets: 1024, Memory: 16 << 20, Anonymous: true, Durable: true,
			MaxTTL: time.Hour, SweepInterval: 100 * time.Millisecond, MaxScopes: 1, MaxCollections: 1,
			Scopes: []Scope{{Name: "_default", Collections: []string{"_default", "notes"}}, {Name: "empty"}},
			ReplicaOf: &Source{
				Address: "db.example.com:11207", Bucket: "copy", User: "follower", Password: "a${b}",
				TLS: true, CAFile: filepath.Join(dir, "cert.pem"),
			},
		}},
	}, got)
}

func TestDefaultDataDirIsBesideTheFile(t *testing.T) {
	dir := writeFiles(t, map[string]string{"config.hcl": ""})
	c, err := Load(filepath.Join(dir, "config.hcl"))
	require.NoError(t, err)
	require.Equal(t, filepath.Join(dir, "data"), c.DataDir)

	_, err = Load(filepath.Join(dir, "missing.hcl"))
	require.ErrorIs(t, err, os.ErrNotExist)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := string(defaultHCL)
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + crlf)) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	for name, src := range map[string]string{
		"byte-order mark":  "\ufeff" + clean,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16":           string(wide),
		"blank lines":      strings.ReplaceAll(clean, "\n", "\n\n"),
		"no final newline": strings.TrimSpace(clean),
	} {
		got, err := Parse([]byte(src), name)
		require.NoError(t, err)
		require.Equal(t, Default(), got, name)
	}
}
