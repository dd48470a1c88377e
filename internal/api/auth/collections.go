package auth

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// RightsFor returns what a command needs in its collection. A write that answers
// with the value needs the right to read too.
func RightsFor(op kv.Op) config.Rights {
	switch {
	case !op.Writes():
		return config.Read
	case op == kv.GetAndTouch || op == kv.GetAndLock || op == kv.Increment || op == kv.Decrement:
		return config.Read | config.Write
	}
	return config.Write
}

// RightsOf is [RightsFor] for a command that may have sub-document specs.
func RightsOf(cmd *kv.Command) config.Rights {
	if cmd.Counts() {
		return config.Read | config.Write
	}
	return RightsFor(cmd.Op)
}

// PlaceOf returns a collection's names.
func PlaceOf(bucket string, m *collections.Manifest, c *collections.Collection) config.Place {
	scope, _ := m.Scope(c.Scope)
	return config.Place{Bucket: bucket, Scope: scope.Name, Collection: c.Name}
}

// Permit refuses a user who lacks rights in a collection. Roles name collections and
// requests number them, so the manifest decides: an ID never passes to another name.
func (id *Identity) Permit(bucket string, m *collections.Manifest, collection document.CollectionID, needs config.Rights) error {
	whole := config.Place{Bucket: bucket}
	if id.RightsIn(whole).Has(needs) {
		return nil
	}
	c := m.Collection(collection)
	switch {
	case c == nil && id.RightsWithin(whole).Has(needs):
		return collections.UnknownCollection(collection, m.UID) // upon which an SDK looks its name up again
	case c == nil || id.RightsIn(PlaceOf(bucket, m, c)) == 0: // its name is not the user's to know
		return Refusal(needs, "the collection "+collection.String(), bucket)
	case !id.RightsIn(PlaceOf(bucket, m, c)).Has(needs):
		return Refusal(needs, m.Path(c), bucket)
	}
	return nil
}

// Resolve is Permit for a collection that is named as "scope.collection". A user
// without the rights there does not learn whether it exists.
func (id *Identity) Resolve(bucket string, m *collections.Manifest, path string, needs config.Rights) (*collections.Collection, error) {
	scope, name, dotted := strings.Cut(path, ".")
	scope, name = cmp.Or(scope, collections.DefaultName), cmp.Or(name, collections.DefaultName)
	if dotted && !id.RightsIn(config.Place{Bucket: bucket, Scope: scope, Collection: name}).Has(needs) {
		return nil, Refusal(needs, fmt.Sprintf("%.300s.%.300s", scope, name), bucket)
	}
	return m.Resolve(path)
}

// Refusal says which rights are missing in a part of a bucket.
func Refusal(needs config.Rights, part, bucket string) error {
	verb, role := "read", config.RoleReader
	switch {
	case needs.Has(config.Read | config.Write):
		verb, role = "read and write", config.RoleWriter
	case needs.Has(config.Write):
		verb, role = "write", config.RoleWriter
	case needs.Has(config.Watch):
		verb = "see the figures of"
	case needs == config.Know:
		verb = "use"
	}
	return protocol.Errorf(protocol.StatusForbidden, "this needs the role %s in the bucket %q, or the right to %s %s", role, bucket, verb, part)
}

// Visible returns the part of a manifest in which the user has rights.
func (id *Identity) Visible(bucket string, m *collections.Manifest, needs config.Rights) *collections.Manifest {
	if id.RightsIn(config.Place{Bucket: bucket}).Has(needs) {
		return m
	}
	return m.Part(func(scope, collection string) bool {
		return id.RightsWithin(config.Place{Bucket: bucket, Scope: scope, Collection: collection}).Has(needs)
	})
}
