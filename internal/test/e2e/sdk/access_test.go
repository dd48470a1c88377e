package sdk

import (
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// users have every role in the bucket, by their general role or by a grant.
const users = `
user "reader" {
  password = "reader-secret"
  role     = "reader"
}
user "writer" {
  password = "writer-secret"
  buckets  = { "default" = "writer" }
}
user "owner" {
  password = "owner-secret"
  buckets  = { "default" = "admin" }
}
user "outsider" {
  password = "outsider-secret"
  buckets  = { "other" = "admin" }
}
user "lowered" {
  password = "lowered-secret"
  role     = "admin"
  buckets  = { "default" = "reader" }
}
`

// guarded has those users, and a bucket that needs a login.
var guarded = users + strings.Replace(testbed.DefaultBucket, "anonymous = true", "", 1)

// principal is a user with the roles that it has in the bucket and on the node.
// The one with no name has not logged in.
type principal struct {
	name, password string
	bucket, node   config.Role
}

var principals = []principal{
	{},
	{"outsider", "outsider-secret", config.RoleNone, config.RoleNone},
	{"reader", "reader-secret", config.RoleReader, config.RoleReader},
	{"lowered", "lowered-secret", config.RoleReader, config.RoleAdmin},
	{"writer", "writer-secret", config.RoleWriter, config.RoleNone},
	{"owner", "owner-secret", config.RoleAdmin, config.RoleNone},
	{testbed.User, testbed.Password, config.RoleAdmin, config.RoleAdmin},
}

func plainLogin(user, password string) *protocol.Packet {
	return &protocol.Packet{Opcode: protocol.OpSASLAuth, Key: []byte("PLAIN"), Value: []byte("\x00" + user + "\x00" + password)}
}

func stranger(t *testing.T, p *testbed.Process) *testbed.Conn {
	return testbed.Dial(t, wire.Options{Address: p.KV, Agent: "test", Features: testbed.Features}, 8)
}

func TestRolesInTheSDK(t *testing.T) {
	t.Parallel()
	a := attach(t, testbed.Serve(t, guarded))
	as := func(user string) *gocb.Cluster { return connect(t, "couchbase://"+a.KV, login(user, user+"-secret")) }
	writer, reader := open(t, as("writer"), testbed.Bucket), open(t, as("reader"), testbed.Bucket)
	put(t, writer.DefaultCollection(), "k", "1")
	require.ErrorContains(t, writer.CollectionsV2().DropScope("shop", nil), "needs the role admin")
	require.ErrorIs(t, failure(reader.DefaultCollection().Remove("k", nil)), gocb.ErrAuthenticationFailure)
	require.Equal(t, "1", body(t, reader.DefaultCollection(), "k"))
	require.ErrorContains(t, as("owner").Buckets().CreateBucket(plainBucket("made"), nil), "needs the role admin")

	outsider := as("outsider")
	require.Empty(t, bucketNames(t, outsider))
	err := outsider.Bucket(testbed.Bucket).WaitUntilReady(testbed.Timeout, &gocb.WaitUntilReadyOptions{RetryStrategy: noRetry{}})
	require.ErrorIs(t, err, gocb.ErrAuthenticationFailure)
}

func TestAnonymousClients(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, testbed.DefaultBucket+`bucket "other" { memory = "16MiB" }`)
	conn := stranger(t, p)
	conn.OK(conn.Set(testbed.Carts, "k", "1"))
	require.Equal(t, "1", body(t, attach(t, p).carts, "k"))
	conn.Expect(protocol.StatusForbidden, testbed.Text(protocol.OpFlush, ""))
	conn.Expect(protocol.StatusForbidden, testbed.Text(protocol.OpSetManifest, "{}"))
	conn.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte("other")})
	conn.Expect(protocol.StatusAuthFailed, plainLogin(testbed.User, "wrong"))
	conn.Expect(protocol.StatusForbidden, conn.Get(testbed.Carts, "k"))
}

func TestPasswordFileReloadAndLog(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(file, []byte("first-secret\n"), 0o600))
	p := testbed.Serve(t, testbed.DefaultBucket+`
log { level = "trace" }
user "app" {
  password_file = "`+file+`"
  role          = "writer"
}`)
	conn := raw(t, p, "app", "first-secret")
	conn.OK(conn.Set(testbed.Carts, "k", "1"))

	require.NoError(t, os.WriteFile(file, []byte("second-secret\n"), 0o600))
	p.Signal(syscall.SIGHUP)
	testbed.Eventually(t, "the old login lapses", func() bool { return conn.Do(conn.Get(testbed.Carts, "k")).Status == protocol.StatusForbidden })
	conn.Expect(protocol.StatusAuthFailed, plainLogin("app", "first-secret"))
	conn.Expect(protocol.StatusAuthFailed, plainLogin("second-secret", "app")) // typed into the wrong box
	conn.OK(plainLogin("app", "second-secret"))
	p.Stop()
	require.Contains(t, p.Log.String(), "login failed")
	require.NotContains(t, p.Log.String(), "-secret")
}

func TestPasswordFromTheEnvironment(t *testing.T) {
	t.Setenv("SETTEE_TEST_APP", "env-secret")
	p := testbed.Serve(t, testbed.DefaultBucket+`
log { level = "trace" }
user "app" {
  password_env = "SETTEE_TEST_APP"
  role         = "writer"
}`)
	c := open(t, connect(t, "couchbase://"+p.KV, login("app", "env-secret")), testbed.Bucket).DefaultCollection()
	put(t, c, "k", "1")
	require.Equal(t, 200, principal{name: "app", password: "env-secret"}.request(t, p, "GET /whoami", "", nil))
	require.Equal(t, 401, principal{name: "app", password: "SETTEE_TEST_APP"}.request(t, p, "GET /whoami", "", nil))
	require.NotContains(t, p.Log.String(), "env-secret")
}

func TestRemovedUsersLoseStreamsAndTransactions(t *testing.T) {
	t.Parallel()
	a := attach(t, testbed.Serve(t, guarded))
	stream, txn := raw(t, a.Process, "reader", "reader-secret"), raw(t, a.Process, "writer", "writer-secret")
	request := protocol.StreamRequest{End: math.MaxUint64}
	stream.OK(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("feed"), Extras: protocol.OpenProducer.Extras()})
	stream.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")})
	stream.OK(&protocol.Packet{Opcode: protocol.OpDCPStreamRequest, VBucket: stream.Get(testbed.Carts, "k").VBucket, Extras: request.Extras()})
	put(t, a.carts, "k", `"before"`)
	for string(stream.Next().Value) != `"before"` {
	}
	txn.OK(testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","key":"t"}],"timeout_ms":60000}`))
	txn.OK(txn.Set(testbed.Carts, "t", "1"))

	a.HCL = strings.TrimPrefix(guarded, users)
	a.WriteConfig()
	a.Signal(syscall.SIGHUP)
	testbed.Eventually(t, "the users are gone", func() bool { return strings.Contains(a.Log.String(), "reloaded the") })
	txn.Expect(protocol.StatusForbidden, testbed.Text(protocol.OpTxnCommit, ""))
	txn.OK(testbed.Text(protocol.OpTxnRevert, ""))
	require.ErrorIs(t, failure(a.carts.Get("t", nil)), gocb.ErrDocumentNotFound)
	put(t, a.carts, "k", `"after"`)
	require.ErrorIs(t, failure(stream.TryNext()), io.EOF)
}

// A slow machine can only lengthen the wait, so this lower bound is safe.
func TestFailedLoginsAreSlowedOnBothPorts(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, guarded)
	conn, began := stranger(t, p), time.Now()
	for range 2 {
		conn.Expect(protocol.StatusAuthFailed, plainLogin("reader", "wrong"))
		require.Equal(t, 401, principal{name: "reader", password: "wrong"}.request(t, p, "GET /whoami", "", nil))
	}
	require.GreaterOrEqual(t, time.Since(began), (50+100+200+400)*time.Millisecond)
}

func TestUserManager(t *testing.T) {
	t.Parallel()
	a := start(t)
	m := a.cluster.Users()
	reads, writes := gocb.Role{Name: "data_reader", Bucket: testbed.Bucket, Scope: "shop"}, gocb.Role{Name: "data_writer", Bucket: testbed.Bucket, Scope: "shop", Collection: "carts"}
	require.NoError(t, m.UpsertGroup(gocb.Group{Name: "readers", Roles: []gocb.Role{reads}}, nil))
	require.NoError(t, m.UpsertUser(gocb.User{Username: "app", Password: "secret", Roles: []gocb.Role{writes}, Groups: []string{"readers"}}, nil))
	app := must(m.GetUser("app", nil))(t)
	require.Equal(t, []gocb.Role{writes}, app.Roles)
	require.Len(t, app.EffectiveRoles, 2)

	carts := open(t, connect(t, "couchbase://"+a.KV, login("app", "secret")), testbed.Bucket).Scope("shop").Collection("carts")
	put(t, carts, "k", "1")
	require.Equal(t, "1", body(t, carts, "k"))
	require.NoError(t, m.DropGroup("readers", nil))
	require.ErrorIs(t, failure(carts.Get("k", nil)), gocb.ErrAuthenticationFailure)

	require.NoError(t, m.DropUser("app", nil))
	require.ErrorIs(t, failure(m.GetUser("app", nil)), gocb.ErrUserNotFound)
}
