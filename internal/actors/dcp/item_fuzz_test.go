package dcp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// FuzzItem checks that whatever a replica accepts, it can pass on to another unchanged.
func FuzzItem(f *testing.F) {
	e := &endpoint{env: &Env{Now: time.Now, Clock: &document.Clock{}}, Options: Options{
		Flags:    protocol.OpenXattrs | protocol.OpenDeleteTimes | protocol.OpenDeletedUserXattrs,
		Features: protocol.FeatureSet(protocol.FeatureCollections, protocol.FeatureJSON),
	}}
	p, c := &producer{endpoint: e, controls: controls{expiryOpcode: true}}, newConsumer(e, nil)
	for i, state := range []document.State{document.Live, document.Deleted, document.Expired} {
		p.compress = i == 1
		packet := p.itemPacket(&document.Item{
			Meta: document.Meta{CAS: 5, Seqno: 6, Revision: 7, Expiry: 8, State: state}, Collection: 9,
			Key: []byte("key"), Xattrs: document.Xattrs("\x00\x00\x00\x05_a\x001\x00"), Value: []byte("{}"),
		})
		f.Add(uint8(i), packet.Datatype, packet.CAS, string(packet.Extras), string(packet.Key), string(packet.Value))
	}
	f.Fuzz(func(t *testing.T, kind, datatype uint8, cas uint64, extras, key, value string) {
		it, err := c.parseItem(&protocol.Packet{
			Opcode: protocol.OpDCPMutation + protocol.Opcode(kind%3), Datatype: datatype, CAS: cas, Extras: []byte(extras), Key: []byte(key), Value: []byte(value),
		})
		if err != nil {
			require.NotEqual(t, protocol.StatusInternal, protocol.StatusOf(err))
			return
		}
		p.compress = kind >= 128
		again, err := c.parseItem(new(p.itemPacket(&it)))
		require.NoError(t, err)
		require.Equal(t, it.Record(), again.Record())
		require.Equal(t, it.Key, again.Key)
		require.Equal(t, it.Collection, again.Collection)
	})
}
