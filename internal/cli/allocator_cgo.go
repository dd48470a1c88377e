//go:build cgo

package cli

// With cgo, Pebble takes its memory from C. glibc would keep an arena for each
// thread that has ever read a block, and would learn to keep freed memtables
// rather than unmap them. Together that can double what the store takes.

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
__attribute__((constructor)) static void tune(void) {
	mallopt(M_ARENA_MAX, 1);
	mallopt(M_MMAP_THRESHOLD, 128 << 10);
}
static void trim(void) { malloc_trim(0); }
#else
static void trim(void) {}
#endif
*/
import "C"

// storesOnHeap says whether Go's collector counts Pebble's memory.
const storesOnHeap = false

// trimAllocator gives the system the memory that C has freed.
func trimAllocator() { C.trim() }
