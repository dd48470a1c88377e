package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// uncache takes a file out of the kernel's page cache.
func uncache(f *os.File) error { return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }
