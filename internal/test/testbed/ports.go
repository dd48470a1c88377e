package testbed

import (
	"fmt"
	"net"
	"sync"
	"testing"
)

// A daemon that restarts needs its ports again, and one that the system chose may
// go to any other socket meanwhile. So ports come from below the system's range.
// Each test process has a block of them, which it claims by listening on the first.
const firstPort, lastPort, portsInBlock = 20000, 32000, 500

var ports struct {
	sync.Mutex
	claim net.Listener
	first int
	turn  int
	lent  map[string]bool
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

// FreeAddress returns a loopback address that is the test's until it ends.
func FreeAddress(t testing.TB) string {
	ports.Lock()
	defer ports.Unlock()
	for first := firstPort; ports.claim == nil && first < lastPort; first += portsInBlock {
		if l, err := net.Listen("tcp", loopback(first)); err == nil {
			ports.claim, ports.first, ports.lent = l, first, map[string]bool{}
		}
	}
	for tries := 0; ports.claim != nil && tries < portsInBlock; tries++ {
		ports.turn++
		address := loopback(ports.first + ports.turn%portsInBlock)
		if ports.lent[address] || !vacant(address) {
			continue
		}
		ports.lent[address] = true
		t.Cleanup(func() {
			ports.Lock()
			defer ports.Unlock()
			delete(ports.lent, address)
		})
		return address
	}
	t.Fatalf("no port is free from %d to %d", firstPort, lastPort)
	return ""
}

// awaitVacant waits until a daemon can have its own ports again. Closing a listener
// does not always free its port: a process that another test is starting has a copy
// of every descriptor from its fork until its exec, which is long on a busy machine.
func awaitVacant(t testing.TB, addresses ...string) {
	t.Helper()
	for _, address := range addresses {
		ports.Lock()
		lent := ports.lent[address]
		ports.Unlock()
		if lent {
			Eventually(t, address+" is free", func() bool { return vacant(address) })
		}
	}
}

// vacant dials, and does not listen: a process that another test is starting
// would hold a copy of the listener for a moment after it was closed.
func vacant(address string) bool {
	c, err := net.Dial("tcp", address)
	if err == nil {
		_ = c.Close() // nothing was written
	}
	return err != nil
}
