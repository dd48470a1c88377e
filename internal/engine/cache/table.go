package cache

import "iter"

// A slot of the table is a key's hash above a ref, or zero if it is free. The
// hash is kept so that probing and growing never touch a page.
type (
	hash uint32
	// ref is a page's ID above an entry's offset in units of entryAlignment.
	ref uint64
)

const (
	hashBits   = 28
	refBits    = 64 - hashBits
	offsetBits = 12

	smallestTable = 16
)

// table is a hash table with linear probing. Removal closes the gap, so there
// are no markers to build up.
type table struct {
	slots []uint64
	count int
}

func (t *table) bytes() int64  { return int64(len(t.slots)) * 8 }
func (t *table) ref(i int) ref { return ref(t.slots[i] & (1<<refBits - 1)) }

func (t *table) set(i int, h hash, at ref) { t.slots[i] = uint64(h)<<refBits | uint64(at) }

// matches yields the slots that have the hash.
func (t *table) matches(h hash) iter.Seq[int] {
	return func(yield func(int) bool) {
		mask := len(t.slots) - 1
		for i := int(h) & mask; mask > 0 && t.slots[i] != 0; i = (i + 1) & mask {
			if hash(t.slots[i]>>refBits) == h && !yield(i) {
				return
			}
		}
	}
}

func (t *table) insert(h hash, at ref) {
	if t.count++; t.count*4 > len(t.slots)*3 {
		t.resize(max(2*len(t.slots), smallestTable))
	}
	t.place(uint64(h)<<refBits | uint64(at))
}

func (t *table) place(slot uint64) {
	mask := len(t.slots) - 1
	i := int(slot>>refBits) & mask
	for t.slots[i] != 0 {
		i = (i + 1) & mask
	}
	t.slots[i] = slot
}

func (t *table) resize(size int) {
	old := t.slots
	t.slots = make([]uint64, size)
	for _, slot := range old {
		if slot != 0 {
			t.place(slot)
		}
	}
}

func (t *table) remove(gap int) {
	mask := len(t.slots) - 1
	for i := (gap + 1) & mask; t.slots[i] != 0; i = (i + 1) & mask {
		// A slot may move into the gap unless that would put it before its home.
		if home := int(t.slots[i]>>refBits) & mask; (i-home)&mask >= (i-gap)&mask {
			t.slots[gap], gap = t.slots[i], i
		}
	}
	t.slots[gap] = 0
	if t.count--; t.count*8 < len(t.slots) && len(t.slots) > smallestTable {
		t.resize(len(t.slots) / 2)
	}
}
