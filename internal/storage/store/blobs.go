package store

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/storage/disk"
)

// separatedSize is the size from which a value is kept in a blob file, apart from
// its key. Compactions then rewrite the keys alone, and those of far more documents
// fit in the block cache.
const separatedSize = 128

// blobDepth is how many blob files the values of neighbouring keys may be spread
// over before a compaction gathers them. A fetch does not care, but a scan does.
const blobDepth = 400

// A thrift says how much of the blob files may be dead before Pebble rewrites them.
type thrift int

const (
	usualThrift thrift = iota
	afterDeletion
	onRequest
)

var deadShares = [...]float64{usualThrift: 0.25, afterDeletion: 1.0 / (fairShare + 1), onRequest: 0}

// blobPolicy counts those who ask for each thrift. The strictest holds.
type blobPolicy [len(deadShares)]atomic.Int32

func (p *blobPolicy) current() pebble.ValueSeparationPolicy {
	t := onRequest
	for t > usualThrift && p[t].Load() == 0 {
		t--
	}
	return pebble.ValueSeparationPolicy{
		Enabled: true, MinimumSize: separatedSize, MaxBlobReferenceDepth: blobDepth, TargetGarbageRatio: deadShares[t],
	}
}

// compact compacts ranges, which frees their keys and leaves their values dead in
// the blob files. It then waits while Pebble rewrites those.
func (s *DB) compact(ctx context.Context, spans []Range, t thrift) error {
	s.blobs[t].Add(1) // first, as it is the end of a compaction that makes Pebble look
	defer s.blobs[t].Add(-1)
	for _, span := range spans {
		if err := s.db.Compact(ctx, span.Start, span.End, false); err != nil {
			return err
		}
	}
	return s.awaitBlobs(ctx, deadShares[t])
}

// awaitBlobs returns when no more than that share of the blob files is dead. Writes
// make more dead values, and their compactions go first. So it also returns once as
// much is freed as was dead at first, or if nothing has been freed for a while.
func (s *DB) awaitBlobs(ctx context.Context, share float64) error {
	const poll, patience = 10 * time.Millisecond, 5 * time.Second
	excess := func() int64 {
		m := s.db.Metrics().BlobFiles
		return int64(m.ValueSize-m.ReferencedValueSize) - int64(share*float64(m.ValueSize))
	}
	ticker := time.NewTicker(poll)
	defer ticker.Stop()
	before := excess()
	for owed, freedAt := before, time.Now(); before > 0 && owed > 0 && time.Since(freedAt) < patience; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		now := excess()
		if now < before {
			owed, freedAt = owed-(before-now), time.Now()
		}
		before = now
	}
	return nil
}

// checkBlobs fails if the blob files are smaller in all than Pebble believes. Those
// that it has yet to delete or to finish can hide a loss, until a read meets it.
func (s *DB) checkBlobs() error {
	for {
		want := s.db.Metrics().BlobFiles.LiveSize
		found, err := disk.BlobBytes(s.fs, s.opts.Dir)
		if err != nil || found >= want {
			return err
		}
		if s.db.Metrics().BlobFiles.LiveSize == want { // or else a compaction ended meanwhile
			return corruption(fmt.Errorf("the .blob files in %s have %d bytes, and should have %d", s.opts.Dir, found, want))
		}
	}
}

// compression returns what a byte of a separated value takes on disk, on average.
func (s *DB) compression() float64 {
	m := s.db.Metrics().BlobFiles
	return float64(m.LiveSize) / float64(max(m.ValueSize, 1))
}
