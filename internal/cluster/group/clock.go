package group

import "golang.org/x/sys/unix"

// Now returns the present instant. Go's own clock stands still while the machine is
// suspended, and a lease must not.
func Now() Instant {
	var t unix.Timespec
	_ = unix.ClockGettime(clockWithSuspension, &t) // the clock exists
	return Instant(t.Nano())
}
