package follow

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/settee/settee/internal/test/testbed"
)

// balance returns an address whose connections go to the nodes in turn, less those that
// refuse. It knows nothing of the protocol or of leaders.
func balance(t *testing.T, nodes []*testbed.Member) string {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	var addresses []string
	for _, m := range nodes {
		addresses = append(addresses, m.KV)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); running.Wait() })
	running.Go(func() {
		for turn := 0; ; turn++ {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer func() { _ = near.Close() }()
				for i := range addresses {
					if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", addresses[(turn+i)%len(addresses)]); err == nil {
						running.Go(func() { _, _ = io.Copy(far, near); _ = far.Close() })
						_, _ = io.Copy(near, far)
						return
					}
				}
			})
		}
	})
	return listener.Addr().String()
}
