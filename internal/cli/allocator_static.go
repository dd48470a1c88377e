//go:build !cgo

package cli

// storesOnHeap says whether Go's collector counts Pebble's memory.
const storesOnHeap = true

func trimAllocator() {}
