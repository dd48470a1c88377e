package client

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// Outcome is what [Collection.Load] did with one document.
type Outcome uint8

const (
	// Unconfirmed means that the document is not known to be stored.
	Unconfirmed Outcome = iota
	// Created means that its key was free.
	Created
	// Replaced means that it took the place of another document.
	Replaced
)

// Load is [Collection.UpsertAll] for moving data: it stores Xattrs too, and returns
// an outcome for each document, even with an error. Of documents with the same key,
// the last stays.
//
// A document whose Xattrs is nil is stored as by [Collection.Upsert], which keeps
// the system xattrs of the one before. Any other gets exactly its Xattrs, in one
// change, for which a plain call uses short transactions of its own. Inside a
// transaction an error can leave a document half written, so return it.
func (c Collection) Load(ctx context.Context, docs []Document, opts ...Option) ([]Outcome, error) {
	l := load{docs, make([]Outcome, len(docs)), gather(opts)}
	if err := l.check(); err != nil {
		return l.outcomes, err
	}
	rest, err := l.add(ctx, c)
	if err != nil {
		return l.outcomes, err
	}
	const mostLocks = 10_000 // a tenth of what a transaction may have
	for some := range slices.Chunk(rest, mostLocks) {
		if err := l.replace(ctx, c, some); err != nil {
			return l.outcomes, err
		}
	}
	return l.outcomes, nil
}

// load has two passes, because no reply to a write says whether it replaced a
// document. The first adds those whose keys are free, which as a rule is all.
type load struct {
	docs     []Document
	outcomes []Outcome
	options  writeOptions
}

func (l load) check() error {
	for i := range l.docs {
		for _, x := range l.docs[i].Xattrs {
			err := checkSizes("", x.Value)
			// The daemon would take these for a path into another xattr. It checks the rest.
			if strings.ContainsAny(x.Name, ".[") || len(x.Name) > math.MaxUint16 {
				err = public(protocol.Errorf(protocol.StatusBadXattr, "%.40q cannot be the name of an xattr", x.Name))
			}
			if err != nil {
				return about(l.docs, i, err)
			}
		}
	}
	return checkAllSizes(l.docs)
}

// add returns the indexes of the documents that are left for the second pass.
func (l load) add(ctx context.Context, c Collection) (rest []int, err error) {
	statuses, err := c.pipeline(ctx, l.docs, protocol.StatusExists, func(yield func(int, *protocol.Packet) bool) {
		for i := range l.docs {
			if doc := &l.docs[i]; len(doc.Xattrs) == 0 && !yield(i, l.options.of(doc).store(protocol.OpAddQ, doc.Value)) {
				return
			}
		}
	})
	left := map[string]bool{}
	for i, status := range statuses {
		doc := &l.docs[i]
		added := status == protocol.StatusOK && len(doc.Xattrs) == 0
		if added {
			l.outcomes[i] = Created
		}
		// One that overtook an earlier document with its key is stored again after that.
		if !added || left[doc.Key] {
			rest, left[doc.Key] = append(rest, i), true
		}
	}
	return rest, err
}

// replace stores the documents with those indexes, whatever is there.
func (l load) replace(ctx context.Context, c Collection, indexes []int) (err error) {
	var statuses []protocol.Status
	send := func(c Collection) (err error) {
		statuses, err = c.pipeline(ctx, l.docs, protocol.StatusNotFound, func(yield func(int, *protocol.Packet) bool) {
			for _, i := range indexes {
				for _, p := range l.options.of(&l.docs[i]).overwrite(&l.docs[i]) {
					if !yield(i, p) {
						return
					}
				}
			}
		})
		return err
	}
	if db, plain := c.runner.(*Client); plain && slices.ContainsFunc(indexes, func(i int) bool { return l.docs[i].Xattrs != nil }) {
		locks := make([]Lock, len(indexes))
		for n, i := range indexes {
			locks[n] = KeyLock(c.name, l.docs[i].Key)
		}
		// A plain write outwaits any transaction, and so must this.
		patient := ctx
		if _, limited := ctx.Deadline(); !limited {
			patient = wire.Impatient(ctx)
		}
		patient, cancel := context.WithTimeout(patient, time.Hour)
		defer cancel()
		if err := db.Transact(patient, locks, func(tx *Tx) error { return send(tx.Collection(c.name)) }); err != nil {
			return err
		}
	} else if err = send(c); statuses == nil {
		return err
	}
	for _, i := range indexes {
		switch {
		case l.outcomes[i] != Unconfirmed:
		case statuses[i] == protocol.StatusOK:
			l.outcomes[i] = Replaced
		case statuses[i] == protocol.StatusNotFound && err == nil:
			l.outcomes[i] = Created
		}
	}
	return err
}

// overwrite returns the requests that put a document in the place of any other.
func (w writeOptions) overwrite(doc *Document) []*protocol.Packet {
	if doc.Xattrs == nil {
		return []*protocol.Packet{w.store(protocol.OpSetQ, doc.Value)}
	}
	// Only the last request has the expiry, or a document could expire half written.
	expiry := w.expiry
	if len(doc.Xattrs) > 0 {
		w.expiry = 0
	}
	// System xattrs outlive a set, but not a delete and then a set.
	all := []*protocol.Packet{w.request(protocol.OpDeleteQ), w.store(protocol.OpSetQ, doc.Value)}
	for i, x := range doc.Xattrs {
		const inXattr = 0x04
		p := w.request(protocol.OpSubdocUpsert)
		p.Extras, p.Value = append(binary.BigEndian.AppendUint16(nil, uint16(len(x.Name))), inXattr), append([]byte(x.Name), x.Value...)
		if i == len(doc.Xattrs)-1 {
			p.Extras = binary.BigEndian.AppendUint32(p.Extras, expiry)
		}
		all = append(all, p)
	}
	return all
}
