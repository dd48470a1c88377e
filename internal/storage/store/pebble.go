package store

import (
	"fmt"
	"runtime"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/storage/disk"
)

// largestMemtable bounds the log that a restart replays.
const largestMemtable = 32 << 20

// memtables is how many Pebble may hold before it stalls writes.
const memtables = 3

func pebbleOptions(o Options, fs vfs.FS, blobs *blobPolicy) *pebble.Options {
	memtable := min(o.Memory/memtables, largestMemtable)
	opts := &pebble.Options{
		FS:     fs,
		Logger: pebbleLogger{o.Log.Named("pebble"), o.Fatal},
		// Its log also says what was synced, by which disk.Admit tells a damaged log
		// from a short one.
		FormatMajorVersion: pebble.FormatValueSeparation,

		MaxOpenFiles: disk.OpenFiles(disk.DescriptorLimit()),

		MemTableSize:                uint64(memtable),
		MemTableStopWritesThreshold: memtables,

		// Keys are hashed over vbuckets, so every flush overlaps everything below it,
		// and a fetch must look in each. Merging them costs little, being keys alone.
		L0CompactionThreshold: 4,
		L0StopWritesThreshold: 24,
		LBaseMaxBytes:         8 * memtable,
		CompactionConcurrencyRange: func() (lower, upper int) {
			return 1, max(1, runtime.GOMAXPROCS(0)/2)
		},
		// A range deletion frees nothing until its memtable is flushed.
		FlushDelayDeleteRange: 10 * time.Second,

		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				if pebble.IsCorruptionError(err) {
					o.Fatal(corruption(err))
				}
				o.Log.Error("background write failed, and will be retried", "error", err)
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				o.Fatal(corruption(fmt.Errorf("%s: %w", info.Path, info.Details)))
			},
			DiskSlow: func(info pebble.DiskSlowInfo) {
				o.Log.Warn("the disk is slow", "file", info.Path, "waited", info.Duration)
			},
		},
	}
	opts.TargetFileSizes[0] = 8 << 20
	// Reads would set off compactions of their own, and then wait for a core.
	opts.Experimental.ReadSamplingMultiplier = -1
	opts.Experimental.ValueSeparationPolicy, opts.Experimental.ShortAttributeExtractor = blobs.current, attributeOf
	for i := range opts.Levels {
		// A write to a key that is not cached looks it up, and usually finds nothing.
		opts.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		opts.Levels[i].IndexBlockSize = 32 << 10
	}
	opts.WithFSDefaults() // watches for a slow disk
	opts.FS = disk.BufferTables(opts.FS)
	return opts
}

func corruption(err error) error {
	return fmt.Errorf("the store is corrupt, so restore it from a backup or promote a replica: %w", err)
}

// pebbleLogger hands Pebble's lines to hclog. What Pebble calls information is
// detail to an operator.
type pebbleLogger struct {
	log   hclog.Logger
	fatal func(error)
}

func (l pebbleLogger) Infof(format string, args ...any)  { l.log.Debug(fmt.Sprintf(format, args...)) }
func (l pebbleLogger) Errorf(format string, args ...any) { l.log.Error(fmt.Sprintf(format, args...)) }

func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.fatal(fmt.Errorf("the store cannot go on, so check the disk and start again: %s", fmt.Sprintf(format, args...)))
	panic("store: Options.Fatal returned")
}
