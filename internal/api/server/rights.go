package server

import (
	"cmp"
	"strings"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// A command is for those who have its role in the whole bucket. A user with less
// than a role, such as the right to read one collection, gets in only through the
// table below, so a command that is missing there refuses too much and never too little.

// partly gives the rights of which one, anywhere in the bucket, admits a user to a
// command. The command must then check each collection that it touches.
var partly = func() (table [256]config.Rights) {
	const either = config.Read | config.Write
	for rights, opcodes := range map[config.Rights][]protocol.Opcode{
		config.Know:  {protocol.OpGetManifest, protocol.OpGetCollectionID, protocol.OpGetScopeID},
		config.Watch: {protocol.OpStat},
		config.Read: {
			protocol.OpObserve, protocol.OpAllSeqnos, protocol.OpFailoverLog, protocol.OpDCPFailoverLog, protocol.OpDCPOpen,
			protocol.OpRandomKey, protocol.OpScanCreate, protocol.OpScanContinue, protocol.OpScanCancel, protocol.OpTxnScan,
			protocol.OpSnapshotOpen, protocol.OpSnapshotScan, protocol.OpSnapshotKeep, protocol.OpSnapshotClose,
		},
		config.Write: {protocol.OpTxnDeleteRange},
		either:       {protocol.OpObserveSeqno, protocol.OpGetVBucket, protocol.OpTxnBegin, protocol.OpTxnCommit},
	} {
		for _, op := range opcodes {
			table[op] = rights
		}
	}
	for op, f := range forms {
		if table[op] = config.Read; f.op.Writes() {
			table[op] = config.Write
		}
	}
	return table
}()

// admit checks a command's rights, as far as its opcode tells them.
func (c *conn) admit(needs config.Role, op protocol.Opcode) error {
	c.partial = false
	if c.bucket != nil && c.roleIn(c.bucket) >= needs {
		return nil
	}
	if c.partial = c.bucket != nil && c.identity != nil && c.identity.RightsWithin(c.whole())&partly[op] != 0; c.partial {
		return nil
	}
	return c.permit(needs)
}

func (c *conn) whole() config.Place { return config.Place{Bucket: c.bucket.Name} }

// knows reports whether the client has any right in a bucket.
func (c *conn) knows(bucket *actors.Bucket) bool {
	return c.roleIn(bucket) != config.RoleNone || c.identity != nil && c.identity.Knows(bucket.Name)
}

// permitIn finishes the check of a command that was admitted in part.
func (c *conn) permitIn(collection document.CollectionID, needs config.Rights) error {
	if !c.partial {
		return nil
	}
	return c.identity.Permit(c.bucket.Name, c.bucket.Manifest.Load(), collection, needs)
}

// permitWhole is permitIn for what is about no one collection.
func (c *conn) permitWhole(needs config.Rights) error {
	if c.partial && !c.identity.RightsIn(c.whole()).Has(needs) {
		return auth.Refusal(needs, "all of it", c.bucket.Name)
	}
	return nil
}

// permitPath is permitIn for a scope or a collection that is named as "scope.collection".
// It asks before the name is looked up, so a refusal does not tell whether that exists.
func (c *conn) permitPath(path string, ofScope bool, needs config.Rights) error {
	scope, collection, _ := strings.Cut(path, ".")
	place := config.Place{Bucket: c.bucket.Name, Scope: cmp.Or(scope, collections.DefaultName)}
	if !ofScope {
		place.Collection = cmp.Or(collection, collections.DefaultName)
	}
	if c.partial && !c.identity.RightsWithin(place).Has(needs) {
		return auth.Refusal(needs, "that scope or collection", c.bucket.Name)
	}
	return nil
}

// manifest returns the part of the bucket's in which the client has rights.
func (c *conn) manifest(needs config.Rights) *collections.Manifest {
	if c.partial {
		return c.identity.Visible(c.bucket.Name, c.bucket.Manifest.Load(), needs)
	}
	return c.bucket.Manifest.Load()
}

// claim checks a user's rights in a collection, and adds them to its claims.
func claim(user *auth.Identity, claims *auth.Claims, bucket *actors.Bucket, collection document.CollectionID, needs config.Rights) error {
	if user == nil {
		return nil
	}
	m, place := bucket.Manifest.Load(), config.Place{Bucket: bucket.Name}
	if err := user.Permit(bucket.Name, m, collection, needs); err != nil {
		return err
	}
	if found := m.Collection(collection); found != nil {
		place = auth.PlaceOf(bucket.Name, m, found)
	}
	claims.Add(place, needs)
	return nil
}
