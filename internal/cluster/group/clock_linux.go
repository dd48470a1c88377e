package group

import "golang.org/x/sys/unix"

const clockWithSuspension = unix.CLOCK_BOOTTIME
