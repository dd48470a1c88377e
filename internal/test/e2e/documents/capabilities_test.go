package documents

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestCapabilitiesThatClientsCheckAreAdvertised(t *testing.T) {
	t.Parallel()
	var config struct{ BucketCapabilities []string }
	reply := testbed.Start(t).Connect().OK(&protocol.Packet{Opcode: protocol.OpClusterConfig})
	require.NoError(t, json.Unmarshal(reply.Value, &config))
	require.Subset(t, config.BucketCapabilities, []string{"dcp.IgnorePurgedTombstones", "preserveExpiry"})
}
