package server

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// quickSocket reads and writes without telling Go's scheduler of the system call.
// The socket never blocks, so there is nothing to tell; but the scheduler would
// wake its monitor thread for it, and that hands the core to another thread
// whenever a send is slow. Waiting, deadlines and closing are still net's.
//
// Unlike net's, it allows one reader and one writer at a time.
type quickSocket struct {
	net.Conn
	raw           syscall.RawConn
	read, written transfer
}

type transfer struct {
	buffer []byte
	done   int
	errno  syscall.Errno
	// try is a method of the transfer, bound once so that a call allocates nothing.
	// It reports false to wait until the socket is ready.
	try func(fd uintptr) bool
}

func quicken(socket net.Conn) net.Conn {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return socket
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return socket
	}
	s := &quickSocket{Conn: socket, raw: raw}
	s.read.try, s.written.try = s.read.receive, s.written.send
	return s
}

func (s *quickSocket) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	s.read.buffer = b
	n, err := s.read.finish("read", s.raw.Read(s.read.try))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (s *quickSocket) Write(b []byte) (int, error) {
	s.written.buffer = b
	return s.written.finish("write", s.raw.Write(s.written.try))
}

func (t *transfer) receive(fd uintptr) bool { return t.call(syscall.SYS_READ, fd) }

func (t *transfer) send(fd uintptr) bool {
	for t.done < len(t.buffer) && t.errno == 0 {
		if !t.call(syscall.SYS_WRITE, fd) {
			return false
		}
	}
	return true
}

// call moves some bytes or fails, and reports false if it would have to wait.
func (t *transfer) call(trap, fd uintptr) bool {
	const most = 256 << 10 // the collector cannot stop this goroutine meanwhile
	for rest := t.buffer[t.done:]; ; {
		switch n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(min(len(rest), most))); errno {
		case syscall.EINTR:
		case syscall.EAGAIN:
			return false
		case 0:
			t.done += int(n)
			return true
		default:
			t.errno = errno
			return true
		}
	}
}

func (t *transfer) finish(name string, err error) (int, error) {
	n := t.done
	if t.errno != 0 {
		err = os.NewSyscallError(name, t.errno)
	}
	t.buffer, t.done, t.errno = nil, 0, 0
	return n, err
}
