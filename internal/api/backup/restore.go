package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/dump"
	"github.com/settee/settee/internal/storage/store"
)

// Check reads a whole backup, and returns its header if nothing is amiss.
func Check(src io.Reader) (Header, error) {
	r, header, err := open(src)
	if header.Setup = nil; err != nil {
		return header, err
	}
	for range header.Buckets {
		if err := r.ReadStore(func(_, _ []byte) error { return nil }); err != nil {
			return header, err
		}
	}
	return header, r.End()
}

func open(src io.Reader) (r *dump.Reader, header Header, err error) {
	if r, err = dump.NewReader(src); err != nil {
		return nil, header, err
	}
	block, err := r.Next()
	if err != nil {
		return nil, header, err
	}
	if err := json.Unmarshal(block, &header); err != nil {
		return nil, header, fmt.Errorf("%w: its header cannot be read: %w", dump.ErrDamaged, err)
	}
	return r, header, nil
}

// Target is where a backup is restored.
type Target struct {
	FS     vfs.FS
	Config *config.Config
	// Fatal is called if Pebble cannot go on. It must not return.
	Fatal func(error)
}

// Restore fills the target's data directory, which must have no data. It
// restores all of the backup, durably, or nothing.
func Restore(src io.Reader, to Target) (Header, error) {
	r, header, err := open(src)
	if err != nil {
		return header, err
	}
	users, err := header.cutSetup()
	if err != nil {
		return header, err
	}
	catalog, err := header.fit(to.Config)
	if err != nil {
		return header, err
	}
	staging, err := store.Stage(to.FS, to.Config.DataDir)
	if err != nil {
		return header, err
	}
	for _, b := range header.Buckets {
		if err := r.Load(store.Options{FS: to.FS, Dir: staging.BucketDir(b.Name), Log: hclog.NewNullLogger(), Fatal: to.Fatal}); err != nil {
			return header, errors.Join(err, staging.Abandon())
		}
	}
	if err := r.End(); err != nil {
		return header, errors.Join(err, staging.Abandon())
	}
	if users != nil {
		if err := staging.SetSetup(users); err != nil {
			return header, errors.Join(err, staging.Abandon())
		}
	}
	return header, staging.Commit(catalog)
}

// fit checks that a daemon with that configuration would start on the backup. It
// returns the catalog of the buckets that the configuration does not name.
func (h *Header) fit(cfg *config.Config) (catalog []*schema.CatalogEntryT, err error) {
	if h.Format < 1 || h.Format > store.Format {
		return nil, fmt.Errorf("the backup has data format %d, and this settee reads up to format %d: restore it with settee %s", h.Format, store.Format, h.Version)
	}
	for _, b := range h.Buckets {
		settings := config.NewBucket(b.Name)
		settings.VBuckets, settings.Memory, settings.MaxTTL = b.VBuckets, b.Memory, time.Duration(b.MaxTTL)*time.Second
		if err := settings.Validate(); err != nil { // above all its name, which becomes a path
			return nil, fmt.Errorf("%w: it names a bucket that cannot exist: %w", dump.ErrDamaged, err)
		}
		switch i := slices.IndexFunc(cfg.Buckets, func(named config.Bucket) bool { return strings.EqualFold(named.Name, b.Name) }); {
		case i < 0:
			catalog = append(catalog, &schema.CatalogEntryT{
				Name: b.Name, Vbuckets: uint32(b.VBuckets), Memory: b.Memory, Durable: b.Durable, Flush: b.Flush, MaxTtl: uint32(b.MaxTTL),
			})
		case cfg.Buckets[i].Name != b.Name:
			return nil, fmt.Errorf("the backup has the bucket %q and the configuration has %q: spell it as the backup does", b.Name, cfg.Buckets[i].Name)
		case cfg.Buckets[i].VBuckets != b.VBuckets:
			return nil, fmt.Errorf("the bucket %q has %d vbuckets in the backup and %d in the configuration: set vbuckets = %d", b.Name, b.VBuckets, cfg.Buckets[i].VBuckets, b.VBuckets)
		}
	}
	return catalog, nil
}
