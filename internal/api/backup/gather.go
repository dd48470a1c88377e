package backup

import (
	"errors"
	"fmt"
	"io"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/storage/dump"
	"github.com/settee/settee/internal/storage/store"
)

// Part is a bucket that a node of a cluster may not lead.
type Part struct {
	Settings config.Bucket
	Replica  bool
	// Open returns a backup of that bucket alone, from its leader.
	Open func() (io.ReadCloser, error)
}

// Gather returns a copy that asks for each part when it comes to write it. So a leader
// keeps a snapshot only while that is being read.
func Gather(parts []Part) *Copy {
	c := newCopy()
	for _, p := range parts {
		c.header.Buckets = append(c.header.Buckets, bucketOf(&p.Settings, p.Replica))
	}
	c.parts = parts
	return c
}

// relay writes a part's store, block by block.
func (p Part) relay(w *dump.Writer) (err error) {
	src, err := p.Open()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, src.Close()) }()
	r, header, err := open(src)
	if err != nil {
		return err
	}
	if len(header.Buckets) != 1 || header.Buckets[0].VBuckets != p.Settings.VBuckets || header.Format != store.Format {
		return fmt.Errorf("the bucket %q was replaced meanwhile, or its leader has another data format", p.Settings.Name)
	}
	for {
		block, err := r.Next()
		if err == nil {
			err = w.Write(block)
		}
		if err != nil || len(block) == 0 {
			return err
		}
	}
}
