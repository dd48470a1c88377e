package daemon

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestConnectionsLeaveTheStoresTheirDescriptors(t *testing.T) {
	for _, c := range []struct{ want, descriptors, buckets, binary, web int }{
		{20000, 65536, 10, 20000, 20000},
		{20000, 65536, 100, 20000, 12768},
		{20000, 1024, 1, 683, 97},
		{500, 1024, 1, 500, 280},
		{100, 1024, 1, 100, 100},
		{20000, 256, 1, 112, 16},
	} {
		require.Equal(t, connectionLimits{c.binary, c.web}, fitConnections(c.want, c.descriptors, c.buckets), "%+v", c)
	}
}
