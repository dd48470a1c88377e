package testbed

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestStartWaitsForAListenerThatLingers(t *testing.T) {
	n := New(t)
	// This stands for the copy that a forked process holds. It goes once it has been noticed.
	lingering, err := new(net.ListenConfig).Listen(t.Context(), "tcp", n.Options.Config.Listen.HTTP)
	require.NoError(t, err)
	go func() {
		if c, err := lingering.Accept(); err == nil {
			_ = c.Close()
		}
		_ = lingering.Close()
	}()
	n.Start()
}
