package actors

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/schema"
)

// MaxBuckets bounds the buckets that requests can add, as each has a database of its own.
const MaxBuckets = 100

// ErrNoBucket reports a bucket that does not exist, in the words that the SDKs match.
var ErrNoBucket = protocol.Errorf(protocol.StatusNoBucket, "Requested resource not found: there is no such bucket")

// ErrBucketExists refuses a name that is taken, likewise.
var ErrBucketExists = protocol.Errorf(protocol.StatusExists, "Bucket with given name already exists")

func entryOf(cfg config.Bucket) *schema.CatalogEntryT {
	return &schema.CatalogEntryT{
		Name: cfg.Name, Vbuckets: uint32(cfg.VBuckets), Memory: cfg.Memory,
		Durable: cfg.Durable, Flush: cfg.Flush, MaxTtl: uint32(cfg.MaxTTL / time.Second),
	}
}

func configOf(e *schema.CatalogEntryT) config.Bucket {
	cfg := config.NewBucket(e.Name)
	cfg.VBuckets, cfg.Memory, cfg.Durable, cfg.Flush = int(e.Vbuckets), e.Memory, e.Durable, e.Flush
	cfg.MaxTTL = time.Duration(e.MaxTtl) * time.Second
	return cfg
}

func (n *Node) configured(name string) bool {
	return slices.ContainsFunc(n.opts.Config.Buckets, func(b config.Bucket) bool { return b.Name == name })
}

// Droppable reports whether a bucket is one that [Node.DropBucket] takes.
func (n *Node) Droppable(name string) bool { return !n.configured(name) }

// loadCatalog returns the buckets that were made over HTTP. It finishes a drop
// that a crash cut short, and hands a bucket that the configuration now names
// over to that.
func (n *Node) loadCatalog() (made []config.Bucket, err error) {
	if n.catalog, err = n.dir.Catalog(); err != nil {
		return nil, err
	}
	for _, e := range n.catalog {
		switch {
		case e.Dropping:
			err = n.erase(e.Name)
		case n.configured(e.Name):
			err = n.setEntry(e.Name, nil)
		default:
			made = append(made, configOf(e))
		}
		if err != nil {
			return nil, err
		}
	}
	return made, nil
}

// setEntry replaces a bucket's entry in the catalog, or removes it if e is nil.
func (n *Node) setEntry(name string, e *schema.CatalogEntryT) error {
	catalog := slices.DeleteFunc(slices.Clone(n.catalog), func(old *schema.CatalogEntryT) bool { return old.Name == name })
	if e != nil {
		catalog = append(catalog, e)
	}
	if err := n.dir.SetCatalog(catalog); err != nil {
		return err
	}
	n.catalog = catalog
	return nil
}

func (n *Node) erase(name string) error {
	if err := n.dir.RemoveBucket(name); err != nil {
		return err
	}
	return n.setEntry(name, nil)
}

// CreateBucket adds a bucket that survives restarts.
func (n *Node) CreateBucket(cfg config.Bucket) error {
	if err := cfg.Validate(); err != nil {
		return protocol.Invalidf("%v", err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return actorkit.ErrStopped
	}
	stored, err := n.dir.Buckets()
	switch i := slices.IndexFunc(stored, func(name string) bool { return strings.EqualFold(name, cfg.Name) }); {
	case err != nil:
		return err
	case i >= 0 && n.Bucket(stored[i]) != nil:
		return ErrBucketExists
	case i >= 0:
		return protocol.Invalidf("%s holds the data of an earlier bucket: name it in the configuration again, or remove it", n.dir.BucketDir(stored[i]))
	case len(n.Buckets()) >= MaxBuckets:
		return protocol.Invalidf("the node has %d buckets, which is the limit", MaxBuckets)
	}
	if err := n.setEntry(cfg.Name, entryOf(cfg)); err != nil {
		return err
	}
	if err := n.open(cfg); err != nil {
		return errors.Join(err, n.erase(cfg.Name))
	}
	return nil
}

// made returns the settings of a bucket that requests may change.
func (n *Node) made(name string) (config.Bucket, error) {
	switch b := n.Bucket(name); {
	case n.closed:
		return config.Bucket{}, actorkit.ErrStopped
	case b == nil:
		return config.Bucket{}, ErrNoBucket
	case n.configured(name):
		return config.Bucket{}, protocol.Invalidf("the bucket %q is defined in the configuration file: change it there, and restart", name)
	default:
		return *b.Config.Load(), nil
	}
}

// Changed returns a bucket's settings after a change, unless that cannot be made.
func Changed(old config.Bucket, change func(*config.Bucket) error) (config.Bucket, error) {
	cfg := old
	if err := change(&cfg); err != nil {
		return old, err
	}
	if cfg.VBuckets != old.VBuckets {
		return old, protocol.Invalidf("the bucket has %d vbuckets, and that cannot change", old.VBuckets)
	}
	if err := cfg.Validate(); err != nil {
		return old, protocol.Invalidf("%v", err)
	}
	return cfg, nil
}

// UpdateBucket changes a bucket that CreateBucket made. A new amount of memory
// reopens it, so the caller must not have entered it.
func (n *Node) UpdateBucket(name string, change func(*config.Bucket) error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	old, err := n.made(name)
	if err != nil {
		return err
	}
	cfg, err := Changed(old, change)
	if err != nil {
		return err
	}
	if err := n.setEntry(name, entryOf(cfg)); err != nil {
		return err
	}
	if cfg.Memory == old.Memory {
		(*n.buckets.Load())[name].settings.Store(&cfg)
		return nil
	}
	return errors.Join(n.closeBucket(name), n.open(cfg))
}

// DropBucket deletes a bucket that CreateBucket made, with its data. The caller
// must not have entered it.
func (n *Node) DropBucket(name string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	cfg, err := n.made(name)
	if err != nil {
		return err
	}
	doomed := entryOf(cfg)
	doomed.Dropping = true
	if err := n.setEntry(name, doomed); err != nil {
		return err
	}
	return errors.Join(n.closeBucket(name), n.erase(name))
}
