package backup

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/internal/store"
	"github.com/settee/settee/internal/version"
	"github.com/settee/settee/messages"
)

// Header describes a backup.
type Header struct {
	// Version is that of the daemon, and Format that of its stores.
	Version string    `json:"version"`
	Format  int       `json:"data_format"`
	Taken   time.Time `json:"taken"`
	Buckets []Bucket  `json:"buckets"`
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
	header    Header
	snapshots []*store.Snapshot
}

// Take returns a copy with every write that the buckets had acknowledged before
// the call. The caller must have entered them, and close the copy before it leaves.
func Take(buckets []*messages.Roster) (*Copy, error) {
	c := &Copy{header: Header{Version: version.Version, Format: store.Format, Taken: time.Now().UTC().Truncate(time.Second), Buckets: []Bucket{}}}
	for _, b := range buckets {
		if err := b.Sync(); err != nil {
			c.Close()
			return nil, fmt.Errorf("cannot flush the bucket %q: %w", b.Name, err)
		}
		c.snapshots = append(c.snapshots, b.Store.NewSnapshot())
		cfg := b.Config.Load()
		c.header.Buckets = append(c.header.Buckets, Bucket{
			Name: b.Name, VBuckets: cfg.VBuckets, Memory: cfg.Memory, Durable: cfg.Durable, Flush: cfg.Flush,
			MaxTTL: document.SecondsOf(cfg.MaxTTL), Replica: b.Following.Load(),
		})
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
	w, err := newBlockWriter(dst)
	if err != nil {
		return err
	}
	header, _ := json.Marshal(c.header) // plain values always marshal
	if err := w.write(header); err != nil {
		return err
	}
	for _, s := range c.snapshots {
		if err := streamEntries(w, s); err != nil {
			return err
		}
	}
	return nil
}

// streamEntries opens an iterator for each block. One that stayed open while a
// slow reader caught up would pin memtables, which are the bucket's memory.
func streamEntries(w *blockWriter, s *store.Snapshot) error {
	var block, last []byte
	for rest := store.Everything; ; rest.Start = append(last[:len(last):len(last)], 0) {
		block = block[:0]
		if err := s.Scan(rest, func(key, value []byte) bool {
			block, last = appendField(appendField(block, key), value), append(last[:0], key...)
			return len(block) < blockBytes
		}); err != nil {
			return err
		}
		if err := w.write(block); err != nil || len(block) == 0 {
			return err
		}
	}
}
