package vbucket

import (
	"github.com/settee/settee/internal/cache"
	"github.com/settee/settee/internal/document"
	"github.com/settee/settee/messages"
)

func (vb *core) peek(span document.Span) (messages.Peeked, error) {
	c, err := vb.open(span.Collection, document.Active)
	if err != nil {
		return messages.Peeked{}, err
	}
	p := messages.Peeked{Keyspace: vb.keyspace(c), MaxTTL: vb.maxTTL(c), UUID: vb.failover.UUID()}
	name, single := span.Key()
	if single && vb.lookup(c, []byte(name), cache.Hit, &vb.current) {
		it := vb.current.Clone()
		p.Item = &it
	}
	locked := vb.locks.held
	if single && len(locked) > 0 {
		locked = map[key]messages.DocumentLock{{c.ID, name}: locked[key{c.ID, name}]}
	}
	for k, lock := range locked {
		if vb.now.Before(lock.Until) && span.Holds(k.collection, []byte(k.name)) {
			if p.Locked == nil {
				p.Locked = map[string]messages.DocumentLock{}
			}
			p.Locked[k.name] = lock
		}
	}
	return p, nil
}

// join adds a transaction's part to the run that is being cut.
func (vb *core) join(part *messages.Part) {
	if part.Reset != nil {
		vb.reset(*part.Reset)
		return
	}
	f := vb.fences.byOwner[part.Owner]
	assert(f != nil, "a transaction writes without a fence")
	for _, w := range part.Writes {
		c := vb.ledger.Open[w.Collection]
		assert(c != nil && c.Start == w.Generation, "a collection ended under a transaction")
		if w.State != document.Absent {
			w.Seqno = vb.record.High + 1
		}
		if len(vb.parking.queues) > 0 {
			vb.parking.overtake(key{c.ID, string(w.Key)})
		}
		if !part.Spilled {
			vb.put(c, &w.Item)
			continue
		}
		if vb.fences.markSpilled(f); w.State != document.Absent {
			vb.advance(&w.Meta)
			f.high[c.ID] = w.Seqno
		}
		vb.cache.Forget(c.ID, w.Key)
		vb.add(w)
		vb.changed()
	}
	f.usage = part.Usage
	for _, change := range part.Usage {
		c := vb.ledger.Open[change.Collection]
		vb.count(c, change.Usage)
		c.High, c.HighItem = max(c.High, f.high[c.ID]), max(c.HighItem, f.high[c.ID])
		vb.changed()
	}
}
