package cli

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// failsWith runs a line that must exit with 1, and whose one complaint has that code.
func (s *shell) failsWith(code protocol.Code, line string) {
	s.t.Helper()
	j := s.start(line + " --json")
	require.Equal(s.t, 1, j.wait(), line)
	said := decodeLines[map[string]string](s.t, j.errOut.String())
	require.Len(s.t, said, 1, line)
	assert.NotEmpty(s.t, said[0]["error"], line)
	assert.Equal(s.t, string(code), said[0]["code"], "%s: %s", line, said[0]["error"])
}

func TestErrorCodes(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket+"user \"ann\" {\npassword = \"reads\"\nrole = \"reader\"\n}")
	s.ok("settee set k 1 && settee set held 1 && settee backup copy")
	s.write("bad", "{\"key\":\n")
	kv := testbed.Dial(t, wire.Options{Address: s.KV}, 1)
	kv.OK(&protocol.Packet{Opcode: protocol.OpGetAndLock, Key: []byte("held"), Extras: []byte{0, 0, 0, 30}})

	// This one takes a request and says nothing, as a daemon that is killed would.
	mute := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer mute.Close()
	closed, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, closed.Close())

	txn := func(op string) string { return `echo '{"ops":[{` + op + `}]}' | settee txn` }
	for code, lines := range map[protocol.Code][]string{
		protocol.CodeUsage: {
			"settee gte", "settee get", "settee get k --none", "settee get k --raw", "settee get k -c ''", "settee set k 1 --cas x", "settee set k 1 --ttl -1s",
			"settee scope lsit", "settee export --format xml", "settee scan --start b --end a", "settee get k --addr ftp://x", "settee validate",
			"settee collection drop carts", "settee txn abort x", "settee bench --keys 0",
		},
		protocol.CodeInvalid: {
			"settee import bad", "settee txn bad", "settee manifest apply bad", "settee validate --config bad", "settee restore --check bad",
			"settee scope create 'a b'", "settee get " + strings.Repeat("k", 251), txn(`"op":"none"`), `echo '{"a":1}' | settee import - --key id`,
		},
		protocol.CodeTooLarge:     {"head -c 21000000 /dev/zero | settee set big"},
		protocol.CodeNotFound:     {"settee get none", "settee delete none", "settee txn abort 999", "settee import none", txn(`"op":"get","key":"none"`)},
		protocol.CodeExists:       {"settee set --insert k 2", "settee scope create shop", "settee backup copy", txn(`"op":"insert","key":"k","value":1`)},
		protocol.CodeCASMismatch:  {"settee set k 2 --cas 1", "settee delete k --cas 1", txn(`"op":"remove","key":"k","cas":"1"`)},
		protocol.CodeLocked:       {"settee set held 2"},
		protocol.CodeNoBucket:     {"settee get k -b none", "settee status -b none", "settee scope list -b none"},
		protocol.CodeNoCollection: {"settee get k -c shop.none", "settee scan -c none.carts", "settee scope drop none", "settee scope flush none", "settee collection drop shop.none", "settee watch -c shop.none"},
		protocol.CodeLoginFailed:  {"settee get k --password wrong"},
		protocol.CodeForbidden:    {"settee set k 2 -u ann --password reads", "settee scope drop shop -u ann --password reads"},
		protocol.CodeUnreachable:  {"settee scope create a --addr " + closed.Addr().String(), "settee status --addr " + mute.URL},
		protocol.CodeAmbiguous:    {"settee scope create a --addr " + mute.URL},
		protocol.CodeOther:        {"settee export ."},
	} {
		for _, line := range lines {
			s.failsWith(code, line)
		}
	}
	s.fails("settee get -- --json", `settee: the document "--json" was not found`)
	s.fails("settee get none --json=false", "settee: the document")
}

func TestReplicaIsReadWithoutItsSource(t *testing.T) {
	t.Parallel()
	source := newShell(t, testbed.DefaultBucket)
	source.ok(`settee set -c shop.carts a '{"n": 1.50}' --ttl 1h && settee set -c shop.carts b text && settee set k 1`)
	reads := map[string]string{}
	for _, line := range []string{
		"get -c shop.carts a", "get -c shop.carts a --json", "get -c shop.carts b --raw", "scan -c shop.carts", "scan -c shop.carts --json --limit 1",
		"export -c shop.carts", "export -c shop.carts --format csv --prefix a", "export --all",
	} {
		reads[line] = source.ok("settee " + line)
	}
	replica := newShell(t, fmt.Sprintf("bucket \"default\" {\nvbuckets = 8\nreplica_of {\naddress = %q\nuser = %q\npassword = %q\n}\n}", source.KV, testbed.User, testbed.Password))
	testbed.Eventually(t, "the replica has caught up", func() bool { return replica.ok("settee export --all 2>&1 || true") == reads["export --all"] })
	source.Kill()

	for line, want := range reads {
		require.Equal(t, want, replica.ok("settee "+line), line)
	}
	replica.failsWith(protocol.CodeNotFound, "settee get -c shop.carts none")
	replica.failsWith(protocol.CodeNoCollection, "settee get -c shop.none a")
	for _, line := range []string{"settee set k 2", "settee delete k", "settee export --atomic", "settee scope create a", `echo '{"key":"k","value":2}' | settee import -`} {
		replica.failsWith(protocol.CodeReplica, line)
	}
}
