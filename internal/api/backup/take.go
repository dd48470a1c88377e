// Package backup copies a daemon's buckets into one stream, and fills a data
// directory from such a stream.
//
// A bucket's copy is the entries of a Pebble snapshot, taken once all that was
// acknowledged is on disk, as they would be if every open transaction were
// reverted. It starts as a store does after a power loss: each vbucket begins a
// new branch, so that a consumer which is ahead of the copy is rolled back.
//
// Copying Pebble's files would be faster. But its checkpoint takes room on the
// daemon's disk, copies a log that is still being written, and passes a rotten
// block on unread.
//
// The stream is a [dump]: a block with the [Header] in JSON, and then each
// bucket's store.
package backup

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/dump"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/internal/storage/undo"
)

// Header describes a backup.
type Header struct {
	// Version is that of the daemon, and Format that of its stores.
	Version string    `json:"version"`
	Format  int       `json:"data_format"`
	Taken   time.Time `json:"taken"`
	Buckets []Bucket  `json:"buckets"`
	// Users counts those who were made at run time, and UsersLeftOut is set if the
	// backup lacks them. Setup holds them, hashes included, and so is never handed out.
	Users        int    `json:"users,omitempty"`
	UsersLeftOut bool   `json:"users_left_out,omitempty"`
	Setup        []byte `json:"setup,omitempty"`
}

// Bucket has the settings with which a restored bucket is served, unless the
// configuration names it.
type Bucket struct {
	Name     string           `json:"name"`
	VBuckets int              `json:"vbuckets"`
	Memory   int64            `json:"memory_bytes"`
	Durable  bool             `json:"durable"`
	Flush    bool             `json:"flush"`
	MaxTTL   document.Seconds `json:"max_ttl_seconds"`
	// Replica is set if the bucket was following a source.
	Replica bool `json:"replica"`
}

// Copy is a backup that has been taken and not yet written. It holds up no writer.
type Copy struct {
	header Header
	// It has one of these two for each bucket.
	snapshots []*store.Snapshot
	parts     []Part
}

func newCopy() *Copy {
	return &Copy{header: Header{Version: version.Version, Format: store.Format, Taken: time.Now().UTC().Truncate(time.Second), Buckets: []Bucket{}}}
}

func bucketOf(cfg *config.Bucket, replica bool) Bucket {
	return Bucket{
		Name: cfg.Name, VBuckets: cfg.VBuckets, Memory: cfg.Memory, Durable: cfg.Durable, Flush: cfg.Flush,
		MaxTTL: document.SecondsOf(cfg.MaxTTL), Replica: replica,
	}
}

// Take returns a copy of each bucket as of one moment during the call. The caller
// must have entered them, and close the copy before it leaves.
func Take(buckets []*actors.Bucket) (*Copy, error) {
	c := newCopy()
	for _, b := range buckets {
		if err := b.Standstill.Do(func() error {
			s, err := b.Store.NewDurableSnapshot()
			if err == nil {
				c.snapshots = append(c.snapshots, s)
			}
			return err
		}); err != nil {
			c.Close()
			return nil, fmt.Errorf("cannot flush the bucket %q: %w", b.Name, err)
		}
		c.header.Buckets = append(c.header.Buckets, bucketOf(b.Config.Load(), b.Following()))
	}
	return c, nil
}

// Close releases the copy.
func (c *Copy) Close() {
	for _, s := range c.snapshots {
		s.Close()
	}
}

// Stream writes the backup, in constant memory.
func (c *Copy) Stream(dst io.Writer) error {
	w, err := dump.NewWriter(dst)
	if err != nil {
		return err
	}
	header, _ := json.Marshal(c.header) // plain values always marshal
	if err := w.Write(header); err != nil {
		return err
	}
	for _, s := range c.snapshots {
		if err := streamEntries(w, s); err != nil {
			return err
		}
	}
	for _, p := range c.parts {
		if err := p.relay(w); err != nil {
			return err
		}
	}
	return nil
}

// streamEntries writes what is committed in a snapshot, less its place in a cluster's log.
func streamEntries(w *dump.Writer, s *store.Snapshot) error {
	omitted, err := undo.Uncommitted(s)
	if err != nil {
		return err
	}
	return w.WriteStore(s.Committed, append([]store.Range{store.AppliedRange}, omitted...)...)
}
