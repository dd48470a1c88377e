package disk

import (
	"math"
	"syscall"
)

// DescriptorLimit returns how many files and sockets the process may have open.
// Go has raised that as far as it can.
func DescriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// OpenFiles returns how many files one store keeps open, in a process that may have
// that many descriptors.
func OpenFiles(descriptors int) int {
	const least, usual = 74, 1000 // both are Pebble's
	return min(max(descriptors/16, least), usual)
}
