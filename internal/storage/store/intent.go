package store

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/schema"
)

// A transaction that outgrows its buffer writes its records in place before it
// commits. Two things keep that from holding up anyone else.
//
// Such a record is an intent: it names its transaction, and the undo entry that
// holds what it replaced. A reader that meets one asks whether the transaction
// has a [Block] in that vbucket, which is written with the commit. If not, it
// takes the value from the undo entry. So any one Pebble snapshot shows the
// committed state, with no lock and nothing in memory, also after a crash and
// halfway through a revert.
//
// And an intent has no seqno, which streams could not pass until the transaction
// ended. It has an ordinal: its number among the transaction's writes to the
// vbucket. The commit reserves that many seqnos at once.
//
// A committed intent stays as it is until its key is next written. Rewriting it
// as a plain record would write the whole transaction a second time, to save
// readers one lookup that is nearly always cached.

// Intent is the header of a record that a transaction wrote before its commit.
type Intent struct {
	Txn document.TxnID
	// Replaced is the undo entry with the value before, or zero if there was none.
	Replaced UndoEntry
}

// intentMark stands where a plain record has its state.
const intentMark = 0x80

// Wrap returns the value to store for a record.
func (in Intent) Wrap(record []byte) []byte {
	b := append(make([]byte, 0, 1+2*binary.MaxVarintLen64+len(record)), intentMark)
	return append(binary.AppendUvarint(binary.AppendUvarint(b, uint64(in.Txn)), uint64(in.Replaced)), record...)
}

// CutIntent is the inverse of [Intent.Wrap]. Any other value comes back whole,
// with a zero intent.
func CutIntent(value []byte) (Intent, []byte) {
	if len(value) == 0 || value[0] != intentMark {
		return Intent{}, value
	}
	txn, n := binary.Uvarint(value[1:])
	if n <= 0 || txn == 0 {
		return Intent{}, value
	}
	replaced, m := binary.Uvarint(value[1+n:])
	if m <= 0 {
		return Intent{}, value
	}
	return Intent{document.TxnID(txn), UndoEntry(replaced)}, value[1+n+m:]
}

// committed returns the committed value of a document's key, given the stored
// one, or nil if it has none. base is what to add to the seqno in it.
func (r reader) committed(key, value []byte) (_ []byte, base document.Seqno, err error) {
	intent, _ := CutIntent(value)
	if intent.Txn == 0 {
		return value, 0, nil
	}
	block, err := r.block(PartitionOf(key), intent.Txn)
	if err != nil || block.Size > 0 {
		return value, block.Base, err
	}
	if db, live := r.src.(*pebble.DB); live {
		// The intent may have been reverted or replaced since it was read.
		snapshot := db.NewSnapshot()
		defer func() { err = errors.Join(err, snapshot.Close()) }()
		r = newReader(snapshot, r.fatal)
		value, err = r.Get(key)
	} else {
		value, err = r.replaced(key, intent)
	}
	if err != nil {
		return nil, 0, err
	}
	return r.committed(key, value)
}

// replaced returns the value that an uncommitted intent took the place of.
func (r reader) replaced(key []byte, intent Intent) ([]byte, error) {
	if intent.Replaced == 0 {
		return nil, nil
	}
	undoKey := UndoKey(intent.Txn, intent.Replaced)
	task, err := getTable(r, undoKey, schema.GetRootAsTask)
	if task == nil || task.Kind != schema.TaskKindPut || !bytes.Equal(task.Key, key) {
		// The intents of a dropped collection can outlast their block.
		return nil, err
	}
	if before, _ := CutIntent(task.Value); before.Txn == intent.Txn {
		return nil, r.corrupt(undoKey, errors.New("it restores a write of its own transaction"))
	}
	return task.Value, nil
}
