package dump

import (
	"cmp"
	"fmt"

	"github.com/settee/settee/internal/storage/store"
)

// Scan is a way to read a snapshot. An entry with a nil value is left out.
type Scan func(span store.Range, visit func(key, value []byte) bool) error

// AppendEntry adds an entry to a block.
func AppendEntry(block, key, value []byte) []byte { return appendField(appendField(block, key), value) }

// WriteStore writes a whole store, in constant memory. It leaves out the omitted
// ranges, which are in order.
func (w *Writer) WriteStore(scan Scan, omitted ...store.Range) error {
	start := store.Everything.Start
	for _, gap := range append(omitted, store.Range{Start: store.Everything.End}) {
		if err := w.writeRange(scan, store.Range{Start: start, End: gap.Start}); err != nil {
			return err
		}
		start = gap.End
	}
	return w.Write(nil)
}

// writeRange opens an iterator for each block. One that stayed open while a slow
// reader caught up would pin memtables, which are the bucket's memory.
func (w *Writer) writeRange(scan Scan, rest store.Range) error {
	const entriesPerPass = 1 << 14 // of which all may be left out
	var block, last []byte
	for more := true; more; rest.Start = append(last[:len(last):len(last)], 0) {
		seen := 0
		block, more = block[:0], false
		if err := scan(rest, func(key, value []byte) bool {
			if seen, last = seen+1, append(last[:0], key...); value != nil {
				block = AppendEntry(block, key, value)
			}
			more = len(block) >= blockBytes || seen == entriesPerPass
			return !more
		}); err != nil {
			return err
		}
		if len(block) == 0 {
			continue
		}
		if err := w.Write(block); err != nil {
			return err
		}
	}
	return nil
}

// ReadStore calls visit with each entry of the next store.
func (r *Reader) ReadStore(visit func(key, value []byte) error) error {
	for {
		block, err := r.Next()
		if err != nil || len(block) == 0 {
			return err
		}
		for len(block) > 0 {
			key, rest, hasKey := cutField(block)
			value, rest, hasValue := cutField(rest)
			if block = rest; !hasKey || !hasValue {
				return fmt.Errorf("%w: the block before byte %d holds half an entry", ErrDamaged, r.offset)
			}
			if err := visit(key, value); err != nil {
				return err
			}
		}
	}
}

// Load makes the next store of the stream a new one on disk.
func (r *Reader) Load(opts store.Options) error {
	loader, err := store.NewLoader(opts)
	if err != nil {
		return err
	}
	err = r.ReadStore(loader.Add)
	return cmp.Or(err, loader.Close())
}
