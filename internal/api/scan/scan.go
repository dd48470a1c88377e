// Package scan reads many documents without taking a lock.
//
// A [Scan] serves the SDKs' range and sampling scans. It reads one collection of
// one vbucket from a view of the store, so it sees every write acknowledged before
// it was created, and nothing later or uncommitted. A [Snapshot] does the same for
// the whole bucket, in key order.
package scan

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// Scan is one open scan. It is for one goroutine at a time.
type Scan struct {
	Request
	bucket  *actors.Bucket
	view    *store.View
	space   store.Keyspace
	asOf    document.Time
	sampler *sampler
}

// sampler picks each of the remaining documents with the chance that leaves
// every subset of the wanted size equally likely.
type sampler struct {
	chance            *rand.Rand
	wanted, remaining int64
}

func (s *sampler) pick() bool {
	picked := s.wanted > 0 && s.chance.Int64N(max(s.remaining, 1)) < s.wanted
	if s.remaining--; picked {
		s.wanted--
	}
	return picked
}

var errEmpty = protocol.Errorf(protocol.StatusNotFound, "the range has no documents in this vbucket")

// Open starts a scan, which the caller must close.
func Open(bucket *actors.Bucket, id document.VBucketID, r Request) (*Scan, error) {
	vbucket, err := bucket.VBuckets.Named(id)
	if err != nil {
		return nil, err
	}
	status, err := actorkit.Ask(vbucket, &messages.Inspect{Only: &r.Span.Collection})
	if err != nil {
		return nil, err
	}
	if err := r.check(&status); err != nil {
		return nil, err
	}
	view, err := actorkit.Ask(vbucket, &messages.OpenView{})
	if err != nil {
		return nil, err
	}
	s := &Scan{Request: r, bucket: bucket, view: view, asOf: document.TimeOf(bucket.Now())}
	if err := s.start(status.Collections[r.Span.Collection].Items); err != nil {
		view.Close()
		return nil, err
	}
	return s, nil
}

func (r *Request) check(s *messages.Status) error {
	_, open := s.Collections[r.Span.Collection]
	switch need := r.Requires; {
	case s.State != document.Active:
		return protocol.Errorf(protocol.StatusNotMyVBucket, "the state of vbucket %d is %s", s.VBucket.VBucket, s.State)
	case !open:
		return collections.UnknownCollection(r.Span.Collection, s.Manifest)
	case need == nil:
	case !s.Failover.Leads(need.UUID, need.Seqno):
		return protocol.Errorf(protocol.StatusWrongUUID, "the vbucket's UUID is %d, not %d", s.Failover.UUID(), need.UUID)
	case need.Seqno > s.High:
		return protocol.Errorf(protocol.StatusTryAgain, "the vbucket is at seqno %d, and the scan needs %d", s.High, need.Seqno)
	}
	return nil
}

func (s *Scan) start(items int64) (err error) {
	if s.space, err = s.view.Keyspace(s.Span.Collection); err != nil {
		return err
	}
	if s.Requires != nil && s.Requires.Exists {
		if err := s.checkExists(s.Requires.Seqno); err != nil {
			return err
		}
	}
	if s.Samples > 0 {
		s.sampler = &sampler{rand.New(rand.NewPCG(s.Seed, uint64(s.space.VBucket))), s.Samples, items}
	}
	found := false
	if err := s.view.Items(s.rest(), func(it *document.Item) bool {
		found = s.visible(it)
		return !found
	}); err != nil || found {
		return err
	}
	return errEmpty
}

func (s *Scan) checkExists(seqno document.Seqno) error {
	chunk, err := s.view.Index(seqno-1, 1)
	if err != nil {
		return err
	}
	exists := false
	if err := s.view.Resolve(chunk.Entries, func(e *store.IndexEntry, _ *document.Item) { exists = exists || e.Seqno == seqno }); err != nil || exists {
		return err
	}
	return protocol.Errorf(protocol.StatusNotStored, "the vbucket no longer has the change with seqno %d", seqno)
}

func (s *Scan) rest() store.Range { return s.space.Range(s.Span.Start, s.Span.End) }

func (s *Scan) visible(it *document.Item) bool { return it.State == document.Live && !it.Due(s.asOf) }

// Close releases the scan's view.
func (s *Scan) Close() { s.view.Close() }

// Limits end one continuation of a scan. Zero is no limit.
type Limits struct {
	Items, Bytes int
	Time         time.Duration
}

// packetBytes is the size at which a continuation starts another packet.
const packetBytes = 256 << 10

// Continue reads on until a limit, and passes full packets' values to send. It
// returns the last value, and whether the scan has more.
func (s *Scan) Continue(limits Limits, json bool, send func([]byte) error) (value []byte, more bool, err error) {
	if m := s.bucket.Manifest.Load(); m.Collection(s.Span.Collection) == nil {
		return nil, false, collections.UnknownCollection(s.Span.Collection, m.UID)
	}
	start, items, bytes := time.Now(), 0, 0
	spent := func() bool {
		return items > 0 && (items == limits.Items || (limits.Bytes > 0 && bytes >= limits.Bytes) || (limits.Time > 0 && time.Since(start) >= limits.Time))
	}
	for {
		// No iterator stays open while a slow client is written to.
		more = false
		if err := s.view.Items(s.rest(), func(it *document.Item) bool {
			if s.sampler != nil && s.sampler.wanted == 0 {
				return false
			}
			if s.visible(it) && (spent() || len(value) >= packetBytes) {
				s.Span.Start, more = string(it.Key), true
				return false
			}
			if it.State == document.Live && (s.sampler == nil || s.sampler.pick()) && s.visible(it) {
				before := len(value)
				value = s.appendItem(value, it, json)
				items, bytes = items+1, bytes+len(value)-before
			}
			return true
		}); err != nil {
			return nil, false, err
		}
		if !more || spent() {
			return value, more, nil
		}
		if err := send(value); err != nil {
			return nil, false, err
		}
		value = value[:0]
	}
}

func (s *Scan) appendItem(b []byte, it *document.Item, json bool) []byte {
	appendSized := func(b, field []byte) []byte { return append(protocol.AppendLEB128(b, uint32(len(field))), field...) }
	if s.KeysOnly {
		return appendSized(b, it.Key)
	}
	datatype := it.Datatype
	if !json {
		datatype = 0
	}
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, it.Flags), uint32(it.Expiry))
	b = append(protocol.AppendUint64s(b, uint64(it.Seqno), uint64(it.CAS)), byte(datatype))
	return appendSized(appendSized(b, it.Key), it.Value)
}
