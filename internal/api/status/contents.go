package status

import (
	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/model/document"
)

// Contents lists a bucket's scopes and collections, with what they hold. IDs are in hex.
type Contents struct {
	ManifestUID string  `json:"manifest_uid"`
	Scopes      []Scope `json:"scopes"`
}

// Scope is a scope with its collections, in order of name.
type Scope struct {
	Name        string       `json:"name"`
	ID          string       `json:"id"`
	Items       int64        `json:"items"`
	DataBytes   int64        `json:"data_bytes"`
	Collections []Collection `json:"collections"`
}

// Collection is one collection.
type Collection struct {
	Name      string `json:"name"`
	Path      string `json:"path"`
	ID        string `json:"id"`
	Items     int64  `json:"items"`
	DataBytes int64  `json:"data_bytes"`
	// MaxTTL is the limit in force, or zero for none.
	MaxTTL document.Seconds `json:"max_ttl_seconds"`
}

// List counts what each collection holds. The caller must have entered the bucket.
func List(bucket *actors.Bucket) (Contents, error) {
	m, bucketTTL := bucket.Manifest.Load(), document.SecondsOf(bucket.Config.Load().MaxTTL)
	usage, err := bucket.Census.CollectionUsage()
	contents := Contents{ManifestUID: m.UID.String()}
	for _, s := range m.Scopes() {
		scope := Scope{Name: s.Name, ID: s.ID.String(), Collections: []Collection{}}
		for _, c := range m.In(s.ID) {
			u := usage[c.ID]
			scope.Items, scope.DataBytes = scope.Items+u.Items, scope.DataBytes+u.Bytes
			scope.Collections = append(scope.Collections, Collection{c.Name, m.Path(c), c.ID.String(), u.Items, u.Bytes, c.MaxTTL.Or(bucketTTL)})
		}
		contents.Scopes = append(contents.Scopes, scope)
	}
	return contents, err
}
