package store

import (
	"cmp"
	"errors"
	"strings"
	"sync"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// Ledger returns a vbucket's manifest, with its dropped collections and counts.
func (r reader) Ledger(p Partition) (*collections.Ledger, error) {
	l := collections.NewLedger()
	all := func(list string) Range { return PrefixRange(p.localKey(list)) }
	if err := cmp.Or(
		r.readManifest(p, l),
		r.readScopes(all(localScopes), l),
		r.readOpen(p, all(localOpen), l),
		r.readDropped(all(localDropped), l),
	); err != nil {
		return nil, err
	}
	var failed error
	err := scanTables(r, all(localStats), schema.GetRootAsCollectionStats, func(key []byte, t *schema.CollectionStatsT) {
		id, err := collections.ParseHex[document.CollectionID](strings.TrimPrefix(strings.Trim(string(key[partitionPrefixSize:]), localStats), "0x"))
		if err != nil || l.Open[id] == nil {
			failed = r.corrupt(key, errors.New("these are the counts of no open collection"))
			return
		}
		l.Open[id].Stats = collections.Stats{
			Usage: document.Usage{Items: t.Items, Bytes: t.Size, Tombstones: t.Tombstones},
			High:  document.Seqno(t.HighSeqno), HighItem: document.Seqno(t.HighItemSeqno),
			Purged: document.Seqno(cmp.Or(t.KeptSeqno, t.HighSeqno+1) - 1), PurgedKey: string(t.PurgedKey),
		}
	})
	return l, errors.Join(err, failed)
}

// Manifest returns the bucket's manifest.
func (r reader) Manifest() (*collections.Manifest, error) {
	l, err := r.Ledger(bucketPartition)
	if err != nil {
		return nil, err
	}
	return l.Manifest(), nil
}

// SaveManifest makes u.To the bucket's manifest, durably. The fsync goes on while it calls
// meanwhile, whose batches no crash can keep without the manifest.
func (s *Store) SaveManifest(u *collections.Update, meanwhile func()) (err error) {
	b := s.NewBatch()
	defer b.Close()
	edit, err := s.editLedger(bucketPartition)
	if err != nil {
		return err
	}
	for i := range u.Events {
		if err := edit.apply(&u.Events[i]); err != nil {
			return err
		}
	}
	edit.UID, edit.Highest = u.To.UID, u.To.Highest
	clear(edit.Dropped) // the bucket has no documents of its own to erase
	edit.write(b)
	if err := b.Commit(Unsynced); err != nil {
		return err
	}
	var syncing sync.WaitGroup
	if !s.Replicated() {
		syncing.Go(func() { err = s.Sync() })
	}
	meanwhile()
	syncing.Wait()
	return err
}

// ledgerEdit changes the stored ledger by reading only the pages that events
// touch, applying the events as the vbucket did, and writing those pages back.
type ledgerEdit struct {
	*collections.Ledger
	r                   reader
	partition           Partition
	scopes, collections map[page]bool
	// noDrops are the pages of dropped collections that are known to be empty on disk.
	noDrops map[page]bool
}

func (r reader) editLedger(p Partition) (*ledgerEdit, error) {
	e := &ledgerEdit{collections.NewLedger(), r, p, map[page]bool{}, map[page]bool{}, map[page]bool{}}
	return e, r.readManifest(p, e.Ledger)
}

func (e *ledgerEdit) page(list string, n page) Range {
	key := e.partition.pageKey(list, n)
	return Range{key, append(key[:len(key):len(key)], 0)}
}

func (e *ledgerEdit) loadCollection(id document.CollectionID) error {
	n := pageOf(id)
	if e.collections[n] {
		return nil
	}
	e.collections[n] = true
	return cmp.Or(e.r.readOpen(e.partition, e.page(localOpen, n), e.Ledger), e.r.readDropped(e.page(localDropped, n), e.Ledger))
}

func (e *ledgerEdit) loadScope(id document.ScopeID) error {
	n := pageOf(id)
	if e.scopes[n] {
		return nil
	}
	e.scopes[n] = true
	return e.r.readScopes(e.page(localScopes, n), e.Ledger)
}

func (e *ledgerEdit) apply(event *collections.Event) (err error) {
	if event.Kind.OfScope() {
		err = e.loadScope(event.Scope.ID)
	} else {
		err = e.loadCollection(event.Collection.ID)
	}
	if err == nil {
		e.Apply(event)
	}
	return err
}

func (e *ledgerEdit) write(b *Batch) {
	b.set(e.partition.localKey(localManifest), schema.Encode(&schema.ManifestRecordT{
		Uid: uint64(e.UID), HighestScopeId: uint32(e.Highest.Scope), HighestCollectionId: uint32(e.Highest.Collection),
	}))
	put := func(list string, n page, entries int, t schema.Table) {
		// A missing first page stands for the defaults, so an empty one is kept.
		if entries == 0 && n != 0 {
			b.delete(e.partition.pageKey(list, n))
		} else {
			b.set(e.partition.pageKey(list, n), schema.Encode(t))
		}
	}
	for n := range e.scopes {
		var t schema.OpenScopesT
		for i := range uint32(1 << pageBits) {
			if s, ok := e.Scopes[document.ScopeID(uint32(n)<<pageBits+i)]; ok {
				t.Entries = append(t.Entries, &schema.OpenScopeT{StartSeqno: uint64(s.Start), ScopeId: uint32(s.ID), Name: s.Name, PurgeSeqno: uint64(s.Purged)})
			}
		}
		put(localScopes, n, len(t.Entries), &t)
	}
	for n := range e.collections {
		var open schema.OpenCollectionsT
		var dropped schema.DroppedCollectionsT
		entries := make([]schema.OpenCollectionT, 0, 1<<pageBits)
		for i := range uint32(1 << pageBits) {
			id := document.CollectionID(uint32(n)<<pageBits + i)
			if c := e.Open[id]; c != nil {
				entries = append(entries, schema.OpenCollectionT{
					StartSeqno: uint64(c.Start), ScopeId: uint32(c.Scope), CollectionId: uint32(id), Name: c.Name,
					TtlValid: c.MaxTTL.Set, MaxTtl: uint32(c.MaxTTL.Seconds), History: c.History, Metered: c.Metered,
					FlushUid: uint64(c.FlushUID),
				})
				open.Entries = append(open.Entries, &entries[len(entries)-1])
			}
			if d, ok := e.Dropped[id]; ok {
				dropped.Entries = append(dropped.Entries, &schema.DroppedCollectionT{
					StartSeqno: uint64(d.Start), EndSeqno: uint64(d.End), CollectionId: uint32(id),
				})
			}
		}
		put(localOpen, n, len(open.Entries), &open)
		empty := len(dropped.Entries) == 0
		if !empty || !e.noDrops[n] {
			put(localDropped, n, len(dropped.Entries), &dropped)
		}
		e.noDrops[n] = empty
	}
}

func (r reader) readManifest(p Partition, l *collections.Ledger) error {
	t, err := getTable(r, p.localKey(localManifest), schema.GetRootAsManifestRecord)
	if t != nil {
		l.UID = document.ManifestUID(t.Uid)
		l.Highest = collections.HighestIDs{Scope: document.ScopeID(t.HighestScopeId), Collection: document.CollectionID(t.HighestCollectionId)}
	}
	return err
}

func (r reader) readScopes(pages Range, l *collections.Ledger) error {
	return scanTables(r, pages, schema.GetRootAsOpenScopes, func(_ []byte, t *schema.OpenScopesT) {
		for _, s := range t.Entries {
			id := document.ScopeID(s.ScopeId)
			l.Scopes[id] = collections.OpenScope{
				Scope: collections.Scope{ID: id, Name: strings.Clone(s.Name)}, Start: document.Seqno(s.StartSeqno), Purged: document.Seqno(s.PurgeSeqno),
			}
		}
	})
}

func (r reader) readOpen(p Partition, pages Range, l *collections.Ledger) error {
	first := string(p.pageKey(localOpen, 0))
	return scanTables(r, pages, schema.GetRootAsOpenCollections, func(key []byte, t *schema.OpenCollectionsT) {
		if string(key) == first {
			delete(l.Open, document.DefaultCollection)
		}
		for _, c := range t.Entries {
			id, start := document.CollectionID(c.CollectionId), document.Seqno(c.StartSeqno)
			l.Open[id] = &collections.Open{Start: start, Stats: collections.Stats{High: start}, Collection: &collections.Collection{
				ID: id, Scope: document.ScopeID(c.ScopeId), Name: strings.Clone(c.Name),
				MaxTTL:  collections.TTL{Set: c.TtlValid, Seconds: document.Seconds(c.MaxTtl)},
				History: c.History, Metered: c.Metered, FlushUID: document.ManifestUID(c.FlushUid),
			}}
		}
	})
}

func (r reader) readDropped(pages Range, l *collections.Ledger) error {
	return scanTables(r, pages, schema.GetRootAsDroppedCollections, func(_ []byte, t *schema.DroppedCollectionsT) {
		for _, d := range t.Entries {
			id := document.CollectionID(d.CollectionId)
			l.Dropped[id] = collections.Dropped{ID: id, Start: document.Seqno(d.StartSeqno), End: document.Seqno(d.EndSeqno)}
		}
	})
}

// Dropped returns the collections of a vbucket that have yet to be erased.
func (r reader) Dropped(p Partition) (map[document.CollectionID]collections.Dropped, error) {
	l := collections.NewLedger()
	return l.Dropped, r.readDropped(PrefixRange(p.localKey(localDropped)), l)
}
