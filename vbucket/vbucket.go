// Package vbucket is the actor that owns one shard of a bucket: its cache, its
// seqnos, its manifest and its checkpoint.
//
// Everything that happens to a key happens here, one message at a time, and none
// of it waits. A command whose key is not cached, or is fenced by a transaction,
// is parked, and later commands on that key queue behind it. A change goes into
// the cache as dirty, and the dirty items are the open checkpoint. A flusher
// closes that, and says when it is fsynced. Only then are durable writes answered
// and streams told.
//
// The vbucket alone issues its seqnos and keeps its counts. A transaction's
// writes join a checkpoint as it closes, so whatever is on disk is a prefix of one
// history, whoever wrote it.
package vbucket

import (
	"time"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// core is the vbucket's state machine. It has no goroutine, lock, clock or disk:
// its shell sets now before each call, and it acts only by sending messages.
type core struct {
	env    *Env
	self   actorkit.Address
	limits limits
	now    time.Time

	record     store.VBucket
	failover   document.FailoverLog
	ledger     *collections.Ledger
	total      document.Usage // of the open collections
	cache      *cache.Cache
	cacheBytes int64
	locks      documentLocks

	checkpoint openCheckpoint
	flush      *flush // of the closed checkpoint that is on its way to disk
	persisted  document.Seqno
	promised   document.Seqno // see unconfirmed
	backlog    int64          // this vbucket's share of the bucket's

	parking parking
	fences  fences
	fetches int
	// draining is set at shutdown, when nothing waits for a transaction any more.
	draining bool

	cursors   map[*feed.Cursor]struct{}
	published document.Seqno
	source    *messages.Source // of a replica
	// news is for the steward, once the snapshot that brought it is whole.
	news *messages.ManifestAdvanced

	lastEvent     document.Seqno // since the start
	dueSinceSweep store.Due

	// Scratch space, so that a command allocates nothing.
	current document.Item
	kvEnv   kv.Env
}

// key names a document within the vbucket.
type key struct {
	collection document.CollectionID
	name       string
}

func newCore(env *Env, loaded store.Loaded) *core {
	vb := &core{env: env, cacheBytes: env.CacheBytes, limits: limitsOf(env.Config.Load()), cursors: map[*feed.Cursor]struct{}{}}
	vb.load(loaded)
	return vb
}

func (vb *core) load(loaded store.Loaded) {
	vb.record, vb.failover, vb.ledger = loaded.VBucket, loaded.Failover, loaded.Ledger
	vb.persisted, vb.published, vb.promised = loaded.High, loaded.High, 0
	vb.total, vb.lastEvent, vb.locks = document.Usage{}, 0, documentLocks{}
	for _, c := range vb.ledger.Open {
		vb.total = vb.total.Plus(c.Usage)
	}
	vb.cache = cache.New(vb.cacheBytes, vb.total == document.Usage{})
}

func (vb *core) id() document.VBucketID { return vb.record.VBucket }

func (vb *core) keyspace(c *collections.Open) store.Keyspace {
	return store.Keyspace{Partition: vb.record.Partition, Collection: c.ID, Generation: c.Start}
}

// open returns a collection of a vbucket that is in the wanted state.
func (vb *core) open(id document.CollectionID, want document.VBucketState) (*collections.Open, error) {
	if vb.record.State != want {
		return nil, vb.wrongState()
	}
	c := vb.ledger.Open[id]
	if c == nil {
		return nil, collections.UnknownCollection(id, vb.ledger.UID)
	}
	return c, nil
}

func (vb *core) wrongState() error {
	return protocol.Errorf(protocol.StatusNotMyVBucket, "the state of vbucket %d is %s", vb.id(), vb.record.State)
}

// lookup fills it with the key's current item, and reports false if only the
// disk knows. An item from an earlier life of the collection is absent.
func (vb *core) lookup(c *collections.Open, name []byte, use cache.Use, it *document.Item) bool {
	known := vb.cache.Get(c.ID, name, use, it)
	if it.Seqno < c.Start {
		*it = document.Item{Collection: c.ID, Key: name}
	}
	return known
}

func (vb *core) maxTTL(c *collections.Open) document.Seconds {
	return c.MaxTTL.Or(document.SecondsOf(vb.env.Config.Load().MaxTTL))
}

func (vb *core) inspect(m *messages.Inspect) messages.Status {
	s := messages.Status{
		VBucket: vb.record, Usage: vb.total, Failover: vb.failover, Persisted: vb.persisted, Streamed: vb.purgeLimit(), Manifest: vb.ledger.UID,
		Cache: vb.cache.Stats(), Parked: vb.parking.count, Dropped: len(vb.ledger.Dropped),
	}
	s.Dirty, _ = vb.cache.Dirty()
	if s.Dirty += len(vb.checkpoint.sealed); vb.flush != nil {
		s.Dirty += vb.flush.items
	}
	switch {
	case m.Only != nil:
		if c := vb.ledger.Open[*m.Only]; c != nil {
			s.Collections = map[document.CollectionID]collections.Stats{c.ID: c.Stats}
		}
	case m.Collections:
		s.Collections = make(map[document.CollectionID]collections.Stats, len(vb.ledger.Open))
		for id, c := range vb.ledger.Open {
			s.Collections[id] = c.Stats
		}
	}
	return vb.fences.withoutCommitting(s)
}

func (vb *core) flusher() actorkit.Address {
	return vb.env.Flushers[int(vb.id())%len(vb.env.Flushers)]
}

func assert(holds bool, otherwise string) {
	if !holds {
		panic("vbucket: " + otherwise)
	}
}
