package backup

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/model/document"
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

// Take returns a copy of each bucket as of one moment during the call. The caller
// must have entered them, and close the copy before it leaves.
func Take(buckets []*actors.Bucket) (*Copy, error) {
	c := &Copy{header: Header{Version: version.Version, Format: store.Format, Taken: time.Now().UTC().Truncate(time.Second), Buckets: []Bucket{}}}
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
		cfg := b.Config.Load()
		c.header.Buckets = append(c.header.Buckets, Bucket{
			Name: b.Name, VBuckets: cfg.VBuckets, Memory: cfg.Memory, Durable: cfg.Durable, Flush: cfg.Flush,
			MaxTTL: document.SecondsOf(cfg.MaxTTL), Replica: b.Following(),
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

// streamEntries writes what is committed in a snapshot, and then an empty block.
func streamEntries(w *blockWriter, s *store.Snapshot) error {
	omitted, err := undo.Uncommitted(s)
	if err != nil {
		return err
	}
	start := store.Everything.Start
	for _, gap := range append(omitted, store.Range{Start: store.Everything.End}) {
		if err := streamRange(w, s, store.Range{Start: start, End: gap.Start}); err != nil {
			return err
		}
		start = gap.End
	}
	return w.write(nil)
}

// streamRange opens an iterator for each block. One that stayed open while a slow
// reader caught up would pin memtables, which are the bucket's memory.
func streamRange(w *blockWriter, s *store.Snapshot, rest store.Range) error {
	const entriesPerPass = 1 << 14 // of which all may be uncommitted
	var block, last []byte
	for more := true; more; rest.Start = append(last[:len(last):len(last)], 0) {
		seen := 0
		block, more = block[:0], false
		if err := s.Committed(rest, func(key, value []byte) bool {
			if seen, last = seen+1, append(last[:0], key...); value != nil {
				block = appendField(appendField(block, key), value)
			}
			more = len(block) >= blockBytes || seen == entriesPerPass
			return !more
		}); err != nil {
			return err
		}
		if len(block) == 0 {
			continue
		}
		if err := w.write(block); err != nil {
			return err
		}
	}
	return nil
}
