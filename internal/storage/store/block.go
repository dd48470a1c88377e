package store

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// Block is the seqnos that a transaction's intents took in one vbucket as it
// committed. The intent with ordinal n has the seqno Base+n.
//
// The index entries of the intents are written along with them, as pieces keyed
// by ordinal. The commit adds one link to those to the seqno index, so it takes
// the same time whatever the block's size. The block goes when the compactor has
// trimmed its last entry.
type Block struct {
	Txn        document.TxnID
	Base, Size document.Seqno
}

// High returns the block's last seqno.
func (b Block) High() document.Seqno { return b.Base + b.Size }

// blockLink starts an index record that stands for a block's pieces. Any other
// starts with a seqno, which is not zero.
const blockLink = 0

func (b *Batch) setBlock(p Partition, block Block) {
	value := schema.Encode(&schema.BlockT{Txn: uint64(block.Txn), Base: uint64(block.Base), Size: uint64(block.Size)})
	b.set(p.blockKey(block.Txn), value)
	b.set(p.indexKey(block.High()), append([]byte{blockLink}, value...))
}

func (b *Batch) deleteBlock(p Partition, block Block) {
	b.delete(p.blockKey(block.Txn))
	b.delete(p.indexKey(block.High()))
}

func blockOf(t *schema.BlockT) Block {
	if t == nil {
		return Block{}
	}
	return Block{document.TxnID(t.Txn), document.Seqno(t.Base), document.Seqno(t.Size)}
}

func cutBlockLink(record []byte) (block Block, isLink bool, err error) {
	if len(record) == 0 || record[0] != blockLink {
		return Block{}, false, nil
	}
	t, err := schema.Decode(record[1:], schema.GetRootAsBlock)
	return blockOf(t), true, err
}

// blockCache remembers lookups of blocks, each in the one slot that it hashes to.
type blockCache []atomic.Pointer[cachedBlock]

type cachedBlock struct {
	partition Partition
	txn       document.TxnID
	block     Block
}

func newBlockCache(src pebble.Reader) blockCache {
	if _, live := src.(*pebble.DB); live {
		return make(blockCache, 1<<12)
	}
	return make(blockCache, 1<<6) // a snapshot is read one vbucket at a time
}

// block returns a transaction's block in a partition. It is empty unless the
// transaction has committed.
func (r reader) block(p Partition, txn document.TxnID) (Block, error) {
	slot := &r.blocks[(uint64(txn)*1031+uint64(p.VBucket))%uint64(len(r.blocks))]
	if c := slot.Load(); c != nil && c.partition == p && c.txn == txn {
		return c.block, nil
	}
	t, err := getTable(r, p.blockKey(txn), schema.GetRootAsBlock)
	if _, live := r.src.(*pebble.DB); err == nil && (t != nil || !live) {
		slot.Store(&cachedBlock{p, txn, blockOf(t)})
	}
	return blockOf(t), err
}

// LastTxn returns the highest transaction that has a block. New ones must be
// numbered above it, or their intents would look committed.
func (s *Store) LastTxn() (last document.TxnID, err error) {
	blocks := PrefixRange([]byte{kindBlock})
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: blocks.Start, UpperBound: blocks.End})
	if err != nil {
		return 0, err
	}
	for ok := iter.Last(); ok; ok = iter.SeekLT(PartitionOf(iter.Key()).all(kindBlock).Start) {
		last = max(last, txnOf(iter.Key()))
	}
	return last, iter.Close()
}

// Pieces returns the changes that store the index entries of a transaction's
// intents in a partition. The writes have ordinals for seqnos, and are in that order.
func Pieces(p Partition, txn document.TxnID, writes []Write) (pieces []Change) {
	for some := range slices.Chunk(writes, entriesPerRecord) {
		var record []byte
		var last document.Seqno
		for i := range some {
			record, last = appendIndexEntry(record, entryOf(&some[i]), last), some[i].Seqno
		}
		pieces = append(pieces, Change{Put, p.pieceKey(txn, last), record})
	}
	return pieces
}

// LastIntent returns the highest ordinal of a transaction's intents in a keyspace
// whose key is accepted, or zero.
func (s *Store) LastIntent(space Keyspace, txn document.TxnID, accept func(key []byte) (bool, error)) (ordinal document.Seqno, err error) {
	pieces := space.pieces(txn)
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: pieces.Start, UpperBound: pieces.End})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	var entries []IndexEntry
	for ok := iter.Last(); ok; ok = iter.Prev() {
		record, err := iter.ValueAndErr()
		if err != nil {
			return 0, err
		}
		if entries, err = appendIndexEntries(entries[:0], record); err != nil {
			return 0, s.corrupt(iter.Key(), err)
		}
		for _, e := range slices.Backward(entries) {
			if e.Collection != space.Collection {
				continue
			}
			if accepted, err := accept(e.Key); accepted || err != nil {
				return e.Seqno, err
			}
		}
	}
	return 0, nil
}
