package setup

import (
	"io"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestAUserIsMadeShownAndDropped(t *testing.T) {
	admin := start(t)
	require.Equal(t, `"Unknown user."`, admin.expect(404, "GET "+users+"/app", ""))
	require.Equal(t, `"Unknown user."`, admin.expect(404, "DELETE "+users+"/app", ""))
	admin.expect(200, "PUT "+users+"/app", "password="+secret+"&name=The+app&roles=bucket_full_access[default],data_reader[logs:s:c],query_select[logs]")
	require.Regexp(t, `WARN.*query_select`, admin.Log.String())

	admin.Crash()
	shown := admin.expect(200, "GET "+users+"/app", "")
	require.JSONEq(t, `{"id":"app","domain":"local","name":"The app","groups":[],"external_groups":[],"roles":[
		{"role":"bucket_full_access","bucket_name":"default","origins":[{"type":"user"}]},
		{"role":"data_reader","bucket_name":"logs","scope_name":"s","collection_name":"c","origins":[{"type":"user"}]},
		{"role":"query_select","bucket_name":"logs","origins":[{"type":"user"}]}]}`, shown)
	require.Contains(t, admin.expect(200, "GET "+users, ""), strings.TrimSpace(shown))
	c := admin.as("app").connect()
	c.OK(c.Set(testbed.Carts, "k", "v"))

	admin.expect(200, "DELETE "+users+"/app", "")
	admin.Crash()
	admin.as("app").expect(401, "GET /whoami", "")
}

func TestAPasswordIsStoredAsHashesThatServeEveryMechanism(t *testing.T) {
	admin := start(t)
	admin.add("app", "bucket_full_access[default]")
	admin.Restart()
	for _, mechanism := range []gocb.SaslMechanism{
		gocb.PlainSaslMechanism, gocb.ScramSha1SaslMechanism, gocb.ScramSha256SaslMechanism, gocb.ScramSha512SaslMechanism,
	} {
		cluster, err := gocb.Connect("couchbase://"+admin.KV, gocb.ClusterOptions{
			Username: "app", Password: secret, Tracer: &gocb.NoopTracer{},
			SecurityConfig:     gocb.SecurityConfig{AllowedSaslMechanisms: []gocb.SaslMechanism{mechanism}},
			TransactionsConfig: gocb.TransactionsConfig{CleanupConfig: gocb.TransactionsCleanupConfig{DisableLostAttemptCleanup: true}},
		})
		require.NoError(t, err)
		_, err = cluster.Bucket(testbed.Bucket).DefaultCollection().Upsert("k", 1, &gocb.UpsertOptions{Timeout: testbed.Timeout})
		require.NoError(t, err, mechanism)
		require.NoError(t, cluster.Close(nil))
	}
	stored := readAll(t, admin.Disk, "/data")
	require.Contains(t, stored, "bucket_full_access[default]")
	require.NotContains(t, stored+admin.Log.String()+admin.expect(200, "GET /v1/backup", ""), secret)
}

// readAll joins the files of a directory, and not those of its subdirectories.
func readAll(t *testing.T, fs vfs.FS, dir string) string {
	names, err := fs.List(dir)
	require.NoError(t, err)
	var all strings.Builder
	for _, name := range names {
		if info, err := fs.Stat(fs.PathJoin(dir, name)); err == nil && !info.IsDir() {
			f, err := fs.Open(fs.PathJoin(dir, name))
			require.NoError(t, err)
			_, err = io.Copy(&all, f)
			require.NoError(t, err)
			require.NoError(t, f.Close())
		}
	}
	return all.String()
}

func TestABadUserIsRefusedAndTheOldOneStays(t *testing.T) {
	admin := start(t)
	admin.add("app", "data_reader[default]")
	before := admin.expect(200, "GET "+users, "")
	for _, c := range []struct{ line, form, cause string }{
		{"PUT " + users + "/app", "roles=wizard", "wizard"},
		{"PUT " + users + "/app", "roles=data_reader", "data_reader[BUCKET:SCOPE:COLLECTION]"},
		{"PUT " + users + "/app", "roles=admin[default]", "malformed"},
		{"PUT " + users + "/app", "roles=bucket_full_access[default:shop]", "malformed"},
		{"PUT " + users + "/app", "roles=data_reader[*:shop]", "malformed"},
		{"PUT " + users + "/app", "roles=data_reader[default:*:carts]", "malformed"},
		{"PUT " + users + "/app", "roles=data_reader[default::carts]", "malformed"},
		{"PUT " + users + "/app", "role=admin", `\"role\"`},
		{"PUT " + users + "/app", "roles=admin&password=", "password"},
		{"PUT " + users + "/app", "roles=admin&groups=none", "none"},
		{"PUT " + users + "/new", "roles=admin", "needs a password"},
		{"PUT " + users + "/a:b", "roles=admin&password=p", "name"},
		{"PUT " + users + "/admin", "roles=admin&password=p", "configuration"},
		{"DELETE " + users + "/admin", "", "configuration"},
	} {
		require.Contains(t, admin.expect(400, c.line, c.form), c.cause)
	}
	require.Equal(t, before, admin.expect(200, "GET "+users, ""))
}

func TestOnlyAnAdminOfEverythingManagesUsers(t *testing.T) {
	admin := start(t)
	for _, roles := range []string{"bucket_full_access[*]", "cluster_admin,security_admin,ro_admin", "admin,settee_reader[default]"} {
		other := admin.add("other", roles)
		for _, line := range []string{"GET " + users, "GET " + users + "/admin", "PUT " + users + "/other", "DELETE " + users + "/other", "GET /v1/users"} {
			other.expect(403, line, "")
			admin.as("").expect(401, line, "")
		}
	}
	admin.add("other", "admin").add("third", "admin")
}

func TestAGroupGivesItsRolesUntilItIsDropped(t *testing.T) {
	admin := start(t)
	const group = "/settings/rbac/groups/shoppers"
	admin.expect(200, "PUT "+group, "roles=data_writer[default:shop]")
	admin.expect(200, "PUT "+users+"/app", "password="+secret+"&groups=shoppers")
	c := admin.as("app").connect()
	c.OK(c.Set(testbed.Carts, "k", "v"))
	admin.expect(200, "DELETE "+group, "")
	admin.expect(200, "PUT "+group, "roles=admin")
	c.Expect(protocol.StatusForbidden, c.Set(testbed.Carts, "k", "v"))
}

func TestABackupCarriesTheUsersOnlyForThoseWhoManageThem(t *testing.T) {
	admin := start(t)
	keeper := admin.add("keeper", "settee_admin[default]")
	for c, status := range map[caller]int{admin: 200, keeper: 401} {
		restored := testbed.New(t)
		_, err := backup.Restore(strings.NewReader(c.expect(200, "GET /v1/backup", "")),
			backup.Target{FS: restored.Disk, Config: restored.Options.Config, Fatal: func(err error) { panic(err) }})
		require.NoError(t, err)
		restored.Start()
		caller{restored, t, "keeper", secret}.expect(status, "GET /whoami", "")
	}
}

func TestTheConfigurationHidesAStoredUserOfTheSameName(t *testing.T) {
	admin := start(t)
	stored := admin.add("app", "admin")
	cfg := *admin.Options.Config
	cfg.Users = append(cfg.Users, config.User{Name: "app", Password: "another", Role: config.RoleReader})
	require.NoError(t, admin.Reload(&cfg))
	stored.expect(401, "GET /whoami", "")
	require.NoError(t, admin.Reload(admin.Options.Config))
	stored.expect(200, "GET "+users, "")
}
