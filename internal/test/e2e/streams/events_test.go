package streams

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
)

const collectionSlots = "uid:8 scope:4 id:4 hasTTL:1 ttl:4 name:s history:1 defaultHigh:8 metered:1 flush:8"

// events gives each kind its name, and the slots of its table with their sizes.
var events = map[uint32]struct{ name, slots string }{
	0: {"begin", collectionSlots},
	1: {"drop", "uid:8 scope:4 id:4 system:1"},
	3: {"scope", "uid:8 scope:4 name:s"},
	4: {"drop-scope", "uid:8 scope:4 system:1"},
	5: {"modify", collectionSlots},
}

// describeEvent prints numbers in hex, but for the seqno. Of a table it leaves
// out the slots that are zero.
func describeEvent(p *protocol.Packet) string {
	kind, version, v := events[u32(p.Extras, 8)], p.Extras[12], p.Value
	words := []string{fmt.Sprint(u64(p.Extras, 0)), kind.name, string(p.Key), fmt.Sprintf("v%d", version)}
	if version == 2 {
		words = append(words, readSlots(v, kind.slots)...)
	} else {
		words = append(words, fmt.Sprintf("uid=%x", u64(v, 0)))
		for i := 0; 8+4*i < len(v); i++ {
			words = append(words, fmt.Sprintf("%s=%x", []string{"scope", "id", "ttl"}[i], u32(v, 8+4*i)))
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func readSlots(b []byte, slots string) (words []string) {
	table := flatbuffers.Table{Bytes: b, Pos: flatbuffers.GetUOffsetT(b)}
	for i, slot := range strings.Fields(slots) {
		name, size, _ := strings.Cut(slot, ":")
		offset, n := flatbuffers.VOffsetT(4+2*i), uint64(0)
		switch size {
		case "s":
			words = append(words, name+"="+table.String(table.Pos+flatbuffers.UOffsetT(table.Offset(offset))))
		case "1":
			n = uint64(table.GetByteSlot(offset, 0))
		case "4":
			n = uint64(table.GetUint32Slot(offset, 0))
		default:
			n = table.GetUint64Slot(offset, 0)
		}
		if n != 0 {
			words = append(words, fmt.Sprintf("%s=%x", name, n))
		}
	}
	return words
}

func TestBeginEventByteForByte(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.fill(3, "v")
	f := s.producer(0).stream(from{uuid: s.uuid(), start: 3})
	s.manifest(2, scope("_default", 0, defaultCollection, collection("mycollection", 8, `"maxTTL":72000`)))
	f.expect("memory 3-4")
	p := f.next()
	require.Equal(t, "805f000c0d000000"+"0000002d"+"00001210"+"0000000000000000"+
		"0000000000000004"+"00000000"+"01"+hex.EncodeToString([]byte("mycollection"))+
		"0000000000000002"+"00000000"+"00000008"+"00011940", hex.EncodeToString(p.AppendTo(nil)))
}

func TestEventsInEveryVersion(t *testing.T) {
	t.Parallel()
	s := start(t)
	plain, flat := s.producer(0).stream(from{}), s.producer(0, "flatbuffers_system_events").stream(from{})

	// Only an update's last event has its uid. A maxTTL of 0 is still a maxTTL.
	s.manifest(1, shop(carts, collection("orders", 9, `"maxTTL":0`)))
	plain.expect("memory 0-3", "1 scope shop v0 uid=0 scope=20", "2 begin carts v0 uid=0 scope=20 id=8", "3 begin orders v1 uid=1 scope=20 id=9 ttl=0")
	flat.expect("memory 0-3", "1 scope shop v2 scope=20 name=shop", "2 begin carts v2 scope=20 id=8 name=carts",
		"3 begin orders v2 uid=1 scope=20 id=9 hasTTL=1 name=orders")

	changed := []string{`"maxTTL":16`, `"history":true`, `"metered":true`}
	s.manifest(2, shop(carts, collection("orders", 9, changed...)))
	plain.expect("memory 4-4", "4 advanced")
	flat.expect("memory 4-4", "4 modify orders v2 uid=2 scope=20 id=9 hasTTL=1 ttl=10 name=orders history=1 metered=1")

	s.manifest(3, shop(collection("carts", 8, `"flush_uid":"3"`), collection("orders", 9, changed...)))
	plain.expect("memory 5-5", "5 begin carts v0 uid=3 scope=20 id=8")
	flat.expect("memory 5-5", "5 begin carts v2 uid=3 scope=20 id=8 name=carts flush=3")

	s.manifest(4)
	plain.expect("memory 6-8", "6 drop v0 uid=3 scope=20 id=8", "7 drop v0 uid=3 scope=20 id=9", "8 drop-scope v0 uid=4 scope=20")
	flat.expect("memory 6-8", "6 drop v2 uid=3 scope=20 id=8", "7 drop v2 uid=3 scope=20 id=9", "8 drop-scope v2 uid=4 scope=20")

	s.manifest(5) // the same content makes no event
	s.set(0, "k", "v")
	s.manifest(6, scope("_default", 0, collection("_default", 0, `"maxTTL":1`)), scope("_system", 0x21, collection("_query", 0xa)))
	s.manifest(7, scope("_default", 0, collection("_default", 0, `"maxTTL":1`)))
	flat.expect("memory 9-9", "9 set 0/k=v", "memory 10-12",
		"10 scope _system v2 uid=5 scope=21 name=_system", "11 begin _query v2 uid=5 scope=21 id=a name=_query",
		"12 modify _default v2 uid=6 hasTTL=1 ttl=1 name=_default defaultHigh=9",
		"memory 13-14", "13 drop v2 uid=6 scope=21 id=a system=1", "14 drop-scope v2 uid=7 scope=21 system=1")
}

func TestACollectionsLifeFromMemoryAndFromDisk(t *testing.T) {
	t.Parallel()
	s := start(t)
	live := s.producer(0).stream(from{})
	s.manifest(1, shop(carts))
	s.set(8, "k", "v")
	s.manifest(2, shop(collection("carts", 8, `"maxTTL":5`)))
	s.manifest(3, shop())
	live.expect("memory 0-2", "1 scope shop v0 uid=0 scope=20", "2 begin carts v0 uid=1 scope=20 id=8",
		"memory 3-3", "3 set 8/k=v", "memory 4-4", "4 advanced", "memory 5-5", "5 drop v0 uid=3 scope=20 id=8")
	s.producer(0, "flatbuffers_system_events").stream(from{flags: protocol.StreamToLatest}).
		expect("disk 0-5", "1 scope shop v2 scope=20 name=shop", "5 drop v2 uid=3 scope=20 id=8", "end 0")
}

func TestBackfillOfAModifiedAndOfAFlushedCollection(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.manifest(1, shop(carts))
	s.set(8, "old", "v")
	s.manifest(2, shop(collection("carts", 8, `"maxTTL":5`)))
	all := from{flags: protocol.StreamToLatest, filter: `{"collections":["8"]}`}
	s.producer(0).stream(all).expect("disk 0-4", "2 begin carts v0 uid=1 scope=20 id=8", "3 set 8/old=v", "4 advanced", "end 0")
	s.producer(0, "flatbuffers_system_events").stream(all).expect("disk 0-4", "2 begin carts v2 uid=1 scope=20 id=8 name=carts",
		"3 set 8/old=v", "4 modify carts v2 uid=2 scope=20 id=8 hasTTL=1 ttl=5 name=carts", "end 0")

	s.manifest(3, shop(collection("carts", 8, `"maxTTL":5`, `"flush_uid":"3"`)))
	s.set(8, "new", "v")
	s.restart() // which must not flush it again
	s.producer(0, "flatbuffers_system_events").stream(all).
		expect("disk 0-6", "5 begin carts v2 uid=3 scope=20 id=8 hasTTL=1 ttl=5 name=carts flush=3", "6 set 8/new=v", "end 0")
}
