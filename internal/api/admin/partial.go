package admin

import (
	"slices"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
)

// The routes that are also open to users whose rights fall short of a role.
var (
	// bucketVisitor has some right somewhere in the bucket. The handler must check
	// each collection that it reads or writes.
	bucketVisitor = access{bucket: config.RoleReader, or: func(c *call) bool { return c.user.Knows(c.PathValue("bucket")) }}
	// mapReader is a visitor who asks where the bucket is.
	mapReader     = access{bucket: config.RoleReader, or: bucketVisitor.or, anyNode: true}
	bucketWatcher = access{bucket: config.RoleReader, or: func(c *call) bool { return c.watches(c.PathValue("bucket")) }}
	bucketManager = access{bucket: config.RoleAdmin, or: func(c *call) bool { return c.manages("") }}
	scopeManager  = access{bucket: config.RoleAdmin, or: func(c *call) bool { return c.manages(c.PathValue("scope")) }}
)

// watches reports whether the user may see the figures of a whole bucket.
func (c *call) watches(bucket string) bool {
	return c.user.RightsIn(config.Place{Bucket: bucket}).Has(config.Watch)
}

func (c *call) manages(scope string) bool {
	return c.user.RightsIn(config.Place{Bucket: c.PathValue("bucket"), Scope: scope}).Has(config.Manage)
}

// manifest returns as much of the bucket's as the user may know.
func (c *call) manifest() *collections.Manifest {
	return c.user.Visible(c.bucket.Name, c.bucket.Manifest.Load(), config.Know)
}

// collection returns the one that the path names, if the user has the rights in it.
func (c *call) collection(needs config.Rights) (*collections.Collection, error) {
	return c.user.Resolve(c.bucket.Name, c.bucket.Manifest.Load(), c.PathValue("collection"), needs)
}

// status describes a bucket. Its transactions' locks name keys, which only a reader may see.
func (c *call) status(bucket *actors.Bucket) (status.Bucket, error) {
	b, err := status.Describe(bucket)
	if c.user.RoleIn(bucket.Name) == config.RoleNone {
		b.Transactions.Oldest = []status.Owner{}
	}
	return b, err
}

// contents counts the collections whose figures the user may see.
func (c *call) contents() (status.Contents, error) {
	contents, err := status.List(c.bucket)
	hidden := func(scope, collection string) bool {
		return !c.user.RightsWithin(config.Place{Bucket: c.bucket.Name, Scope: scope, Collection: collection}).Has(config.Watch)
	}
	contents.Scopes = slices.DeleteFunc(contents.Scopes, func(s status.Scope) bool { return hidden(s.Name, "") })
	for i := range contents.Scopes {
		s := &contents.Scopes[i]
		s.Collections = slices.DeleteFunc(s.Collections, func(member status.Collection) bool { return hidden(s.Name, member.Name) })
		s.Items, s.DataBytes = 0, 0
		for _, member := range s.Collections {
			s.Items, s.DataBytes = s.Items+member.Items, s.DataBytes+member.DataBytes
		}
	}
	return contents, err
}
