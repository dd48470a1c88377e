package vbucket

import (
	"github.com/settee/settee/internal/engine/cache"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

func (vb *core) answerLookup(span document.Span) (messages.LookedUp, error) {
	c, err := vb.open(span.Collection, document.Active)
	if err != nil {
		return messages.LookedUp{}, err
	}
	p := messages.LookedUp{Keyspace: vb.keyspace(c), MaxTTL: vb.maxTTL(c), UUID: vb.failover.UUID(), Empty: c.Records() == 0}
	name, single := span.Key()
	if single && vb.lookup(c, []byte(name), cache.Hit, &vb.current) {
		it := vb.current.Clone()
		p.Item = &it
	}
	locked := vb.locks.held
	if single && len(locked) > 0 {
		locked = map[key]kv.DocumentLock{{c.ID, name}: locked[key{c.ID, name}]}
	}
	for k, lock := range locked {
		if vb.now.Before(lock.Until) && span.Holds(k.collection, []byte(k.name)) {
			if p.Locked == nil {
				p.Locked = map[string]kv.DocumentLock{}
			}
			p.Locked[k.name] = lock
		}
	}
	return p, nil
}

// evict makes the disk the only place that knows the keys.
func (vb *core) evict(writes []store.Write) {
	for i := range writes {
		w := &writes[i]
		vb.overtake(w)
		vb.cache.Forget(w.Collection, w.Key)
	}
}

func (vb *core) overtake(w *store.Write) {
	if len(vb.parking.queues) > 0 {
		vb.parking.overtake(key{w.Collection, string(w.Key)})
	}
}

// join adds a transaction's part to the checkpoint that is closing.
func (vb *core) join(part *messages.Part) {
	if part.Reset != nil {
		vb.reset(*part.Reset)
		return
	}
	f := vb.fences.of(part.Owner)
	assert(f != nil, "a transaction writes without a fence")
	base := vb.record.High
	if part.Block != nil {
		vb.reserve(part.Owner, part.Block)
	}
	f.usage = part.Usage
	for _, change := range part.Usage {
		c := vb.ledger.Open[change.Collection]
		if vb.count(c, change.Usage); change.Last > 0 {
			c.High, c.HighItem = base+change.Last, base+change.Last
		}
		vb.changed()
	}
	for i := range part.Writes {
		w := &part.Writes[i]
		c := vb.ledger.Open[w.Collection]
		assert(c != nil && c.Start == w.Generation, "a collection ended under a transaction")
		if w.State != document.Absent {
			w.Seqno = vb.record.High + 1
		}
		vb.overtake(w)
		vb.put(c, &w.Item)
	}
}

// reserve gives a transaction's intents the next seqnos, all at once.
func (vb *core) reserve(owner document.TxnID, b *messages.Block) {
	block := store.Block{Txn: owner, Base: vb.record.High, Size: b.Size}
	vb.advance(&document.Meta{Seqno: block.High(), CAS: b.MaxCAS})
	vb.record.Due, vb.dueSinceSweep = vb.record.Due.With(b.Due), vb.dueSinceSweep.With(b.Due)
	vb.record.IndexEntries += int64(b.Size)
	vb.checkpoint.blocks = append(vb.checkpoint.blocks, store.NewBlock{Block: block, Due: b.Due})
}
