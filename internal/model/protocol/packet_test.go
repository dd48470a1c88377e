package protocol

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// examples has a packet of each magic.
var examples = []struct {
	packet Packet
	wire   []byte
}{
	{
		// The specification's ADD to collection 555. It misprints the body's length
		// as 0x12.
		Packet{Opcode: OpAdd, Extras: unhex("deadbeef 00000e10"), Key: append(AppendLEB128(nil, 555), "Hello"...), Value: []byte("World")},
		unhex("80 02 0007 08 00 0000 00000014 00000000 0000000000000000 deadbeef 00000e10 ab04 48656c6c6f 576f726c64"),
	},
	{
		Packet{Opcode: OpDelete, VBucket: 0x3ff, Opaque: 0x01020304, CAS: 0x1112131415161718, Frames: DurableFrame, Key: []byte("k")},
		unhex("08 04 02 01 00 00 03ff 00000003 01020304 1112131415161718 1103 6b"),
	},
	{
		Packet{Response: true, Opcode: OpNoop, Status: StatusTryAgain, Opaque: 9},
		unhex("81 0a 0000 00 00 0086 00000000 00000009 0000000000000000"),
	},
	{
		Packet{Response: true, Datatype: 1, Frames: unhex("020001"), Extras: unhex("00000007"), Key: []byte("k"), Value: []byte("1")},
		unhex("18 00 03 01 04 01 0000 00000009 00000000 0000000000000000 020001 00000007 6b 31"),
	},
}

// spell prints a packet so that nil and empty slices look alike.
func spell(p Packet) string { return fmt.Sprintf("%+v", p) }

func TestPacketWireForm(t *testing.T) {
	for _, e := range examples {
		require.Equal(t, e.wire, e.packet.AppendTo(nil))
		require.Len(t, e.wire, e.packet.Size())
		var p Packet
		require.NoError(t, readerOf(e.wire).Read(&p))
		require.Equal(t, spell(e.packet), spell(p))
	}
}

func TestRefusal(t *testing.T) {
	request := Packet{Opcode: OpGet, Opaque: 7, CAS: 1, Key: []byte("k")}
	cause := &Error{Status: StatusUnknownCollection, Context: `no "a"`, Manifest: "1f"}
	reply := request.Refusal(fmt.Errorf("wrapped: %w", cause))
	require.Equal(t, Packet{
		Response: true, Opcode: OpGet, Opaque: 7, Status: StatusUnknownCollection,
		Value: []byte(`{"error":{"context":"no \"a\""},"manifest_uid":"1f"}`),
	}, reply)
	require.Equal(t, cause, reply.Err())

	reply = request.Refusal(&Error{Status: StatusNotFound})
	require.Empty(t, reply.Value)
	require.EqualError(t, reply.Err(), "not found")

	require.Equal(t, StatusInternal, request.Refusal(errors.New("a fault")).Status)
	reply = request.Reply()
	require.NoError(t, reply.Err())
}

// The C++ SDK cannot connect if an entry lacks any of its three fields.
func TestErrorMap(t *testing.T) {
	var got struct {
		Version, Revision int
		Errors            map[string]struct {
			Name, Desc string
			Attrs      []string
		}
	}
	require.NoError(t, json.Unmarshal(ErrorMap(2), &got))
	require.Equal(t, 2, got.Version)
	require.Positive(t, got.Revision)
	require.Equal(t, "SUBDOC_PATH_ENOENT", got.Errors["c0"].Name)
	require.Equal(t, []string{"temp", "retry-now"}, got.Errors["86"].Attrs)
	for code, e := range got.Errors {
		require.True(t, e.Name != "" && e.Desc != "" && len(e.Attrs) > 0, code)
	}
}

func TestFeatures(t *testing.T) {
	set := FeatureSet(FeatureJSON, FeatureCollections)
	require.True(t, set.Has(FeatureCollections))
	require.False(t, set.Has(FeatureXattr))
	require.False(t, set.Has(FeatureJSON+64), "a client's feature must not wrap around")
}
