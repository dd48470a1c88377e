package sdk

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// opcodes lists what each role adds. Any that is not here must be unknown, so a
// new command fails the test until it is given its place.
var opcodes = map[config.Role][]protocol.Opcode{
	config.RoleNone: {
		protocol.OpHello, protocol.OpErrorMap, protocol.OpSASLList, protocol.OpSASLAuth, protocol.OpSASLStep, protocol.OpSelectBucket,
		protocol.OpNoop, protocol.OpVersion, protocol.OpQuit, protocol.OpQuitQ, protocol.OpTxnRevert,
		protocol.OpClusterConfig, // which needs a login: see TestRightsThatDependOnTheRequest
	},
	config.RoleReader: {
		protocol.OpGet, protocol.OpGetQ, protocol.OpGetK, protocol.OpGetKQ, protocol.OpGetReplica, protocol.OpGetMeta, protocol.OpGetMetaQ,
		protocol.OpMetaRead, protocol.OpObserve,
		protocol.OpSubdocGet, protocol.OpSubdocExists, protocol.OpSubdocCount, protocol.OpSubdocLookup,
		protocol.OpRandomKey, protocol.OpScanCreate, protocol.OpScanContinue, protocol.OpScanCancel,
		protocol.OpStat, protocol.OpObserveSeqno, protocol.OpGetManifest, protocol.OpGetCollectionID, protocol.OpGetScopeID,
		protocol.OpGetVBucket, protocol.OpAllSeqnos, protocol.OpFailoverLog, protocol.OpDCPFailoverLog, protocol.OpDCPOpen,
		protocol.OpTxnBegin, protocol.OpTxnCommit, protocol.OpTxnScan,
		protocol.OpSnapshotOpen, protocol.OpSnapshotScan, protocol.OpSnapshotKeep, protocol.OpSnapshotClose,
	},
	config.RoleWriter: {
		protocol.OpSet, protocol.OpSetQ, protocol.OpAdd, protocol.OpAddQ, protocol.OpReplace, protocol.OpReplaceQ,
		protocol.OpDelete, protocol.OpDeleteQ, protocol.OpAppend, protocol.OpAppendQ, protocol.OpPrepend, protocol.OpPrependQ,
		protocol.OpIncrement, protocol.OpIncrementQ, protocol.OpDecrement, protocol.OpDecrementQ,
		protocol.OpTouch, protocol.OpGetAndTouch, protocol.OpGATQ, protocol.OpGATK, protocol.OpGATKQ, protocol.OpGetAndLock, protocol.OpUnlock,
		protocol.OpSubdocAdd, protocol.OpSubdocUpsert, protocol.OpSubdocRemove, protocol.OpSubdocReplace, protocol.OpSubdocPushLast,
		protocol.OpSubdocPushFirst, protocol.OpSubdocInsert, protocol.OpSubdocAddUnique, protocol.OpSubdocCounter, protocol.OpSubdocMutate,
		protocol.OpTxnDeleteRange, protocol.OpMetaWrite,
	},
	config.RoleAdmin: {protocol.OpFlush, protocol.OpFlushQ, protocol.OpSetManifest, protocol.OpSetVBucket, protocol.OpDeleteVBucket},
}

// dial connects as far as the principal can.
func (who principal) dial(t *testing.T, p *testbed.Process) *testbed.Conn {
	conn, selected := stranger(t, p), protocol.StatusOK
	if who.name != "" {
		conn.OK(plainLogin(who.name, who.password))
	}
	if who.bucket == config.RoleNone {
		selected = protocol.StatusForbidden
	}
	conn.Expect(selected, &protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte(testbed.Bucket)})
	return conn
}

// gets returns the status of a command that needs a role, and has this one if permitted.
func (who principal) gets(needs config.Role, permitted protocol.Status) protocol.Status {
	switch {
	case who.bucket >= needs:
		return permitted
	case who.name != "" && who.bucket == config.RoleNone:
		return protocol.StatusNoBucket
	}
	return protocol.StatusForbidden
}

// Each request is malformed, so one that is permitted changes nothing and is answered even if quiet.
func TestRightsOfEveryOpcode(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, guarded)
	for _, who := range principals {
		for i := range 256 {
			op, want := protocol.Opcode(i), protocol.StatusUnknownCommand
			if op == protocol.OpDCPSeqnoAdvanced || (op > protocol.OpDCPOpen && op <= protocol.OpDCPSystemEvent) {
				want = protocol.StatusInvalid // without DCP open, whose role covers them
			}
			for needs, list := range opcodes {
				if slices.Contains(list, op) {
					want = who.gets(needs, protocol.StatusInvalid)
				}
			}
			request := &protocol.Packet{Opcode: op, Extras: []byte{0xff, 0xff}}
			if op == protocol.OpClusterConfig {
				request.Key = []byte("k")
			}
			conn := who.dial(t, p)
			reply := conn.Do(request)
			require.Equal(t, want, reply.Status, "%s as %q: %v", op, who.name, reply.Err())
			require.NoError(t, conn.Close())
		}
	}
}

func TestRightsThatDependOnTheRequest(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, guarded)
	dcpOpen := func(name string, flags uint32) *protocol.Packet {
		return &protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(name), Extras: binary.BigEndian.AppendUint32(make([]byte, 4), flags)}
	}
	begin := func(mode string) *protocol.Packet {
		return testbed.Text(protocol.OpTxnBegin, `{"locks":[{"collection":"8","mode":"`+mode+`"}],"timeout_ms":60000}`)
	}
	for _, who := range principals {
		for request, needs := range map[*protocol.Packet]config.Role{
			dcpOpen("producer", 1): config.RoleReader,
			dcpOpen("consumer", 0): config.RoleAdmin,
			begin("shared"):        config.RoleReader,
			begin("exclusive"):     config.RoleWriter,
		} {
			conn := who.dial(t, p)
			conn.Expect(who.gets(needs, protocol.StatusOK), request)
			require.NoError(t, conn.Close())
		}
		require.Equal(t, who.name != "", who.dial(t, p).Do(testbed.Text(protocol.OpClusterConfig, "")).Status == protocol.StatusOK)
	}
}
