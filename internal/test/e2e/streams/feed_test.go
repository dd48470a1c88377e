package streams

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

var (
	legacyFeatures = []protocol.Feature{protocol.FeatureXError, protocol.FeatureJSON}
	modernFeatures = []protocol.Feature{
		protocol.FeatureXError, protocol.FeatureJSON, protocol.FeatureXattr, protocol.FeatureSnappy,
		protocol.FeatureAltRequest, protocol.FeatureCollections,
	}
)

// feed is a DCP connection, seen from the client.
type feed struct {
	*testbed.Conn
	t testing.TB
}

func openPacket(name string, flags protocol.OpenFlags) *protocol.Packet {
	return &protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(name), Extras: be32(0, uint32(flags))}
}

// control takes "key=value", or a key alone for true.
func control(setting string) *protocol.Packet {
	key, value, ok := strings.Cut(setting, "=")
	if !ok {
		value = "true"
	}
	return &protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte(key), Value: []byte(value)}
}

func newFeed(t testing.TB, c *testbed.Conn, flags protocol.OpenFlags, controls ...string) *feed {
	t.Helper()
	c.OK(openPacket(rand.Text(), flags))
	for _, setting := range controls {
		c.OK(control(setting))
	}
	return &feed{c, t}
}

// producer opens a connection with collections.
func (s *site) producer(flags protocol.OpenFlags, controls ...string) *feed {
	s.t.Helper()
	return newFeed(s.t, s.admin(modernFeatures...), flags|protocol.OpenProducer, append([]string{"enable_noop", "set_noop_interval=3600"}, controls...)...)
}

func (s *site) legacyProducer() *feed {
	s.t.Helper()
	return newFeed(s.t, s.admin(legacyFeatures...), protocol.OpenProducer)
}

// from is a stream request. Its zero value asks for everything, for ever.
type from struct {
	vbucket    uint16
	flags      protocol.StreamFlags
	uuid       uint64
	start, end uint64
	// snapshot is the start alone unless it is set.
	snapshot [2]uint64
	filter   string
}

const streamOpaque = 0x1210

func (r from) packet() *protocol.Packet {
	if r.end == 0 {
		r.end = math.MaxUint64
	}
	snapshot := cmp.Or(r.snapshot, [2]uint64{r.start, r.start})
	return &protocol.Packet{
		Opcode: protocol.OpDCPStreamRequest, VBucket: r.vbucket, Opaque: streamOpaque, Value: []byte(r.filter),
		Extras: append(be32(uint32(r.flags), 0), be64(r.start, r.end, r.uuid, snapshot[0], snapshot[1])...),
	}
}

func (f *feed) stream(r from) *feed {
	f.t.Helper()
	f.OK(r.packet())
	return f
}

// expect reads as many messages as there are lines, as describe spells them.
func (f *feed) expect(lines ...string) {
	f.t.Helper()
	for i, want := range lines {
		p := f.next()
		require.Equal(f.t, want, describe(&p, f.Features), "line %d of %q", i+1, lines)
	}
}

// next returns the next packet that is not a noop.
func (f *feed) next() protocol.Packet {
	f.t.Helper()
	p := f.Next()
	for ; p.Opcode == protocol.OpDCPNoop && !p.Response; p = f.Next() {
		f.Post(new(p.Reply()))
	}
	return p
}

// drain returns what the producer sends from memory without more room or more
// changes: it goes on until two noops in a row are answered with nothing before.
func (f *feed) drain() (packets []protocol.Packet) {
	f.t.Helper()
	for quiet := 0; quiet < 2; quiet++ {
		f.Post(&protocol.Packet{Opcode: protocol.OpDCPNoop})
		for p := f.next(); p.Opcode != protocol.OpDCPNoop; p = f.next() {
			packets, quiet = append(packets, p), -1
		}
	}
	return packets
}

func (f *feed) expectNothing() {
	f.t.Helper()
	for _, p := range f.drain() {
		f.t.Errorf("unexpected: %s", describe(&p, f.Features))
	}
}

func (f *feed) expectDisconnect() {
	f.t.Helper()
	p, err := f.TryNext()
	require.Error(f.t, err, "received a %s", p.Opcode)
	require.NotErrorIs(f.t, err, os.ErrDeadlineExceeded)
}

func (f *feed) acknowledge(bytes int) {
	f.t.Helper()
	f.Post(&protocol.Packet{Opcode: protocol.OpDCPBufferAck, Extras: be32(uint32(bytes))})
}

func u32(b []byte, at int) uint32 { return binary.BigEndian.Uint32(b[at:]) }
func u64(b []byte, at int) uint64 { return binary.BigEndian.Uint64(b[at:]) }

// splitKey takes the collection ID off a key, if the connection has them.
func splitKey(key []byte, features protocol.Features) (uint64, string) {
	if !features.Has(protocol.FeatureCollections) {
		return 0, string(key)
	}
	id, n := binary.Uvarint(key)
	return id, string(key[n:])
}

// describe spells out a message. It shares no decoding with the daemon.
func describe(p *protocol.Packet, features protocol.Features) (s string) {
	x := p.Extras
	switch {
	case p.Response:
		return fmt.Sprintf("reply to %s: %#x", p.Opcode, uint16(p.Status))
	case p.Opcode == protocol.OpDCPMarker && len(x) == 20:
		s = fmt.Sprintf("%s %d-%d", map[uint32]string{5: "memory", 6: "disk"}[u32(x, 16)], u64(x, 0), u64(x, 8))
	case p.Opcode == protocol.OpDCPStreamEnd:
		s = fmt.Sprintf("end %d", u32(x, 0))
	case p.Opcode == protocol.OpDCPSeqnoAdvanced:
		s = fmt.Sprintf("%d advanced", u64(x, 0))
	case p.Opcode == protocol.OpDCPSystemEvent:
		s = describeEvent(p)
	case p.Opcode >= protocol.OpDCPMutation && p.Opcode <= protocol.OpDCPExpiration:
		id, key := splitKey(p.Key, features)
		verb := []string{"set", "delete", "expire"}[p.Opcode-protocol.OpDCPMutation]
		s = strings.TrimSuffix(fmt.Sprintf("%d %s %x/%s=%.20s", u64(x, 0), verb, id, key, p.Value), "=")
	default:
		s = fmt.Sprintf("%s %x", p.Opcode, x)
	}
	if len(p.Frames) == 3 && p.Frames[0] == 0x22 {
		s += fmt.Sprintf(" sid=%d", binary.BigEndian.Uint16(p.Frames[1:]))
	}
	return s
}
