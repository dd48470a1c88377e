package server

import (
	"crypto/tls"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/settee/settee/internal/cluster/transport"
)

// hungUp reports whether the peer has closed the socket, even if what it sent
// before that has yet to be read.
func hungUp(socket net.Conn) (gone bool) {
	switch s := socket.(type) {
	case *quickSocket:
		return hungUp(s.Conn)
	case *transport.Conn:
		return hungUp(s.Conn)
	case *tls.Conn:
		return hungUp(s.NetConn())
	case syscall.Conn:
		raw, err := s.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) {
				ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0) // an error tells nothing
				gone = ready > 0
			})
		}
		return gone || err != nil
	}
	return false
}
