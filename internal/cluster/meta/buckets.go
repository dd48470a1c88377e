package meta

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// SettingsOf returns a bucket's settings as they are stored. A source's password and
// its authority stay in each node's own file.
func SettingsOf(cfg config.Bucket) *schema.BucketSettingsT {
	t := &schema.BucketSettingsT{
		Name: cfg.Name, Vbuckets: uint32(cfg.VBuckets), Memory: cfg.Memory, Copies: uint32(cfg.Copies),
		Anonymous: cfg.Anonymous, Durable: cfg.Durable, Flush: cfg.Flush,
		MaxTtl: int64(cfg.MaxTTL), TombstoneAge: int64(cfg.TombstoneAge), SweepInterval: int64(cfg.SweepInterval),
		MaxScopes: int64(cfg.MaxScopes), MaxCollections: int64(cfg.MaxCollections),
	}
	for _, s := range cfg.Scopes {
		t.Scopes = append(t.Scopes, &schema.DeclaredScopeT{Name: s.Name, Collections: append([]string(nil), s.Collections...)})
	}
	if s := cfg.ReplicaOf; s != nil {
		t.Source = &schema.ReplicaSourceT{Address: s.Address, Bucket: s.Bucket, User: s.User, Tls: s.TLS}
	}
	return t
}

// ConfigOf is the inverse of [SettingsOf].
func ConfigOf(t *schema.BucketSettingsT) config.Bucket {
	cfg := config.Bucket{
		Name: t.Name, VBuckets: int(t.Vbuckets), Memory: t.Memory, Copies: int(t.Copies),
		Anonymous: t.Anonymous, Durable: t.Durable, Flush: t.Flush,
		MaxTTL: time.Duration(t.MaxTtl), TombstoneAge: time.Duration(t.TombstoneAge), SweepInterval: time.Duration(t.SweepInterval),
		MaxScopes: int(t.MaxScopes), MaxCollections: int(t.MaxCollections),
	}
	for _, s := range t.Scopes {
		cfg.Scopes = append(cfg.Scopes, config.Scope{Name: s.Name, Collections: append([]string(nil), s.Collections...)})
	}
	if s := t.Source; s != nil {
		cfg.ReplicaOf = &config.Source{Address: s.Address, Bucket: s.Bucket, User: s.User, TLS: s.Tls}
	}
	return cfg
}

func (s *State) add(cfg config.Bucket, now int64) *Bucket {
	s.LastBucket++
	b := &Bucket{Id: s.LastBucket, Settings: SettingsOf(cfg), Placement: &Placement{Epoch: s.newEpoch(now)}}
	s.Buckets = append(s.Buckets, b)
	return b
}

// Create adds a bucket, which [State.Tend] then places.
func (s *State) Create(cfg config.Bucket, now int64) error {
	switch err := cfg.Validate(); {
	case err != nil:
		return protocol.Invalidf("%v", err)
	case find(s.Buckets, func(b *Bucket) bool { return strings.EqualFold(b.Settings.Name, cfg.Name) }) != nil:
		return actors.ErrBucketExists
	case len(s.Buckets) >= actors.MaxBuckets:
		return protocol.Invalidf("the cluster has %d buckets, which is the limit", actors.MaxBuckets)
	}
	s.add(cfg, now)
	return nil
}

// made returns a bucket that requests may change.
func (s *State) made(name string) (*Bucket, error) {
	switch b := s.Bucket(name); {
	case b == nil:
		return nil, actors.ErrNoBucket
	case len(b.DeclaredBy) > 0:
		return nil, protocol.Invalidf("the bucket %q is defined in the configuration file of %s: change it there, and restart", name, strings.Join(b.DeclaredBy, ", "))
	default:
		return b, nil
	}
}

// Update changes a bucket that no node's file defines.
func (s *State) Update(name string, change func(*config.Bucket) error) error {
	b, err := s.made(name)
	if err != nil {
		return err
	}
	cfg, err := actors.Changed(ConfigOf(b.Settings), change)
	if err == nil {
		b.Settings = SettingsOf(cfg)
	}
	return err
}

// Drop removes a bucket that no node's file defines. Each node then deletes its copy.
func (s *State) Drop(name string) error {
	doomed, err := s.made(name)
	s.Buckets = slices.DeleteFunc(s.Buckets, func(b *Bucket) bool { return b == doomed })
	return err
}

// Declare takes the bucket blocks of a node's file, and returns why any is not obeyed.
// A block creates its bucket. It changes one only if it has been edited since the node
// last declared it, or a node with an old file would undo what another has changed.
func (s *State) Declare(node string, blocks []config.Bucket, edited func(config.Bucket) bool, now int64) (ignored []error) {
	for _, b := range s.Buckets {
		b.DeclaredBy = without(b.DeclaredBy, node)
	}
	for _, cfg := range blocks {
		var err error
		switch b := s.Bucket(cfg.Name); {
		case b == nil:
			err = s.Create(cfg, now)
		case int(b.Settings.Vbuckets) != cfg.VBuckets:
			err = fmt.Errorf("it has %d vbuckets, and that cannot change", b.Settings.Vbuckets)
		case edited(cfg):
			b.Settings = SettingsOf(cfg)
		case !reflect.DeepEqual(ConfigOf(b.Settings), ConfigOf(SettingsOf(cfg))):
			err = fmt.Errorf("the cluster has other settings, from %q; they hold until this block is edited", b.DeclaredBy)
		}
		if err != nil {
			ignored = append(ignored, fmt.Errorf("bucket %q: %w", cfg.Name, err))
		}
		if b := s.Bucket(cfg.Name); b != nil {
			b.DeclaredBy = slices.Sorted(slices.Values(append(b.DeclaredBy, node)))
		}
	}
	return ignored
}
