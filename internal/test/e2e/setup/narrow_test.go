package setup

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

// stocked starts a daemon whose three collections each hold the document k.
func stocked(t *testing.T) caller {
	admin := start(t)
	c := admin.connect()
	for _, id := range paths {
		c.OK(testbed.Durable(c.Set(id, "k", `{"n":1}`)))
	}
	return admin
}

var paths = map[string]document.CollectionID{"_default._default": 0, "shop.carts": testbed.Carts, "shop.orders": testbed.Orders}

// An attempt is one way to a collection. It returns the last reply.
type attempt func(c *testbed.Conn, id document.CollectionID) protocol.Packet

func keyed(op protocol.Opcode, extras []byte, value string) attempt {
	return func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
		p := c.Keyed(op, id, "k")
		p.Extras, p.Value = extras, []byte(value)
		return c.Do(p)
	}
}

// path gives a single-path command the path n.
func path(op protocol.Opcode, value string) attempt { return keyed(op, []byte{0, 1, 0}, "n"+value) }

func vbucketOfK(c *testbed.Conn, p *protocol.Packet) *protocol.Packet {
	p.VBucket = c.Get(0, "k").VBucket
	return p
}

func createScan(c *testbed.Conn, id document.CollectionID) protocol.Packet {
	return c.Do(vbucketOfK(c, testbed.Text(protocol.OpScanCreate, fmt.Sprintf(`{"collection":%q,"range":{"start":"AA==","end":"/w=="}}`, id.String()))))
}

func begin(id document.CollectionID, mode string) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, fmt.Sprintf(`{"timeout_ms":600000,"locks":[{"collection":%q,"mode":%q}]}`, id.String(), mode))
}

func ranged(op protocol.Opcode, id document.CollectionID) *protocol.Packet {
	return testbed.Text(op, fmt.Sprintf(`{"collection":%q}`, id.String()))
}

// after sends a request if the one before it succeeds.
func after(c *testbed.Conn, first, second *protocol.Packet) protocol.Packet {
	if r := c.Do(first); r.Status != protocol.StatusOK {
		return r
	}
	return c.Do(second)
}

// stream opens a producer, and asks for the vbucket of k.
func stream(c *testbed.Conn, filter string) protocol.Packet {
	if r := c.Do(&protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte(c.LocalAddr().String()), Extras: protocol.OpenProducer.Extras()}); r.Status != protocol.StatusOK {
		return r
	}
	c.OK(&protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("enable_noop"), Value: []byte("true")})
	extras := protocol.StreamRequest{End: uint64(document.MaxSeqno)}.Extras()
	return c.Do(vbucketOfK(c, &protocol.Packet{Opcode: protocol.OpDCPStreamRequest, Extras: extras, Value: []byte(filter)}))
}

func only(id document.CollectionID) string { return fmt.Sprintf(`{"collections":[%q]}`, id.String()) }

var (
	reads = map[string]attempt{
		"get":      keyed(protocol.OpGet, nil, ""),
		"replica":  keyed(protocol.OpGetReplica, nil, ""),
		"get meta": keyed(protocol.OpGetMeta, nil, ""),
		"lookup":   path(protocol.OpSubdocGet, ""),
		"scan":     createScan,
		"random key": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return c.Do(&protocol.Packet{Opcode: protocol.OpRandomKey, Extras: binary.BigEndian.AppendUint32(nil, uint32(id))})
		},
		"observe": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			get := c.Get(id, "k")
			return c.Do(&protocol.Packet{Opcode: protocol.OpObserve, Value: append([]byte{0, byte(get.VBucket), 0, byte(len(get.Key))}, get.Key...)})
		},
		"seqnos": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return c.Do(&protocol.Packet{Opcode: protocol.OpAllSeqnos, Extras: binary.BigEndian.AppendUint64(nil, uint64(id))})
		},
		"snapshot": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return after(c, testbed.Text(protocol.OpSnapshotOpen, ""), ranged(protocol.OpSnapshotScan, id))
		},
		"stream": func(c *testbed.Conn, id document.CollectionID) protocol.Packet { return stream(c, only(id)) },
		"shared lock": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return after(c, begin(id, "shared"), testbed.Text(protocol.OpTxnCommit, ""))
		},
	}
	writes = map[string]attempt{
		"set":    keyed(protocol.OpSet, make([]byte, 8), `{"n":1}`),
		"add":    keyed(protocol.OpAdd, make([]byte, 8), "v"),
		"touch":  keyed(protocol.OpTouch, make([]byte, 4), ""),
		"append": keyed(protocol.OpAppend, nil, " "),
		"mutate": keyed(protocol.OpSubdocMutate, nil, "\xc8\x00\x00\x01\x00\x00\x00\x01n2"),
		"delete range": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return after(c, begin(id, "exclusive"), ranged(protocol.OpTxnDeleteRange, id))
		},
	}
	// These change a document, and answer with some of it.
	exchanges = map[string]attempt{
		"get and touch": keyed(protocol.OpGetAndTouch, make([]byte, 4), ""),
		"increment":     keyed(protocol.OpIncrement, make([]byte, 20), ""),
		"counter":       path(protocol.OpSubdocCounter, "1"),
		"counter among": keyed(protocol.OpSubdocMutate, nil, "\xcf\x00\x00\x01\x00\x00\x00\x01n1"),
		"get in a transaction": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return after(c, begin(id, "exclusive"), c.Get(id, "k"))
		},
		"scan in a transaction": func(c *testbed.Conn, id document.CollectionID) protocol.Packet {
			return after(c, begin(id, "exclusive"), ranged(protocol.OpTxnScan, id))
		},
	}
)

func TestARoleHoldsInItsPlaceAtEveryDoor(t *testing.T) {
	admin := stocked(t)
	const shop, all = "shop.carts shop.orders", "shop.carts shop.orders _default._default"
	for roles, may := range map[string]struct{ read, write string }{
		"data_reader[default:shop:carts]":                           {"shop.carts", ""},
		"data_writer[default:shop:carts]":                           {"", "shop.carts"},
		"data_reader[default:shop],data_writer[default:shop:carts]": {shop, "shop.carts"},
		"data_reader[default],data_writer[default:_default]":        {all, "_default._default"},
		"data_writer[*],data_reader[other:shop]":                    {"", all},
		"bucket_admin[default],ro_admin,query_select[default]":      {},
	} {
		user := admin.add("app", roles)
		for path, id := range paths {
			try := func(attempts map[string]attempt, allowed bool) {
				for name, attempt := range attempts {
					c := user.connect()
					r := attempt(c, id)
					require.Equal(t, !allowed, r.Status == protocol.StatusForbidden, "%s in %s with %s: %v", name, path, roles, r.Err())
					require.NotEqual(t, protocol.StatusInvalid, r.Status, "%s: %v", name, r.Err())
					require.NoError(t, c.Close())
				}
			}
			read, write := strings.Contains(may.read, path), strings.Contains(may.write, path)
			try(reads, read)
			try(writes, write)
			try(exchanges, read && write)

			status := map[bool]int{true: 200, false: 403}
			user.expect(status[read], "GET /v1/buckets/default/collections/"+path+"/documents", "")
			user.expect(status[read], "POST /v1/buckets/default/txn", fmt.Sprintf(`{"ops":[{"op":"get","collection":%q,"key":"k"}]}`, path))
			user.expect(status[write], "POST /v1/buckets/default/txn", fmt.Sprintf(`{"ops":[{"op":"upsert","collection":%q,"key":"k","value":{"n":1}}]}`, path))
			user.expect(status[read], "GET /v1/buckets/default/collections/"+path+"/documents/k", "")
			user.expect(status[write], "PUT /v1/buckets/default/collections/"+path+"/documents/k", `{"n":1}`)
		}
		user.expect(403, "GET /v1/backup", "")
		user.connect().Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpFlush})
	}
}

func TestANarrowUserLearnsNothingOfTheRest(t *testing.T) {
	admin := stocked(t)
	user := admin.add("app", "data_reader[default:shop:carts]")
	c := user.connect()
	for _, answer := range []string{
		string(c.OK(testbed.Text(protocol.OpGetManifest, "")).Value), fmt.Sprint(c.Stats("collections")),
		user.expect(200, "GET "+buckets+"/default/scopes", ""), user.expect(200, "GET /v1/buckets/default/collections", ""),
	} {
		require.Contains(t, answer, "carts")
		require.NotContains(t, answer, "orders")
		require.NotContains(t, answer, "_default")
	}
	require.Equal(t, "1", c.Stats("scopes shop")["0x8:items"])
	for _, group := range []string{"", "vbucket-details", "dcp", "collections shop.orders", "collections shop.none", "scopes _default"} {
		c.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpStat, Key: []byte(group)})
	}
	c.OK(testbed.Text(protocol.OpGetCollectionID, "shop.carts"))
	c.OK(testbed.Text(protocol.OpGetScopeID, "shop"))
	for _, path := range []string{"shop.orders", "shop.none", "."} {
		c.Expect(protocol.StatusForbidden, testbed.Text(protocol.OpGetCollectionID, path))
	}
	for _, path := range []string{"shop.orders", "shop.none", "none.carts"} {
		user.expect(403, "GET /v1/buckets/default/collections/"+path+"/documents", "")
		user.expect(403, "GET /v1/buckets/default/collections/"+path+"/documents/k", "")
		user.expect(403, "POST /v1/buckets/default/txn", `{"ops":[{"op":"get","key":"k","collection":"`+path+`"}]}`)
	}
	for _, path := range []string{"/v1/buckets/default/status", "/v1/buckets/default/txns", buckets + "/default/stats"} {
		user.expect(403, "GET "+path, "")
	}
	require.NotContains(t, user.expect(200, "GET /metrics", ""), `bucket="default"`)
	require.NotContains(t, user.expect(200, "GET "+buckets, ""), "itemCount")

	scan := createScan(admin.connect(), testbed.Orders).Value
	c.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpScanContinue, Extras: append(scan, make([]byte, 12)...)})
}

func TestAStreamNeedsTheRightToAllThatItsFilterPasses(t *testing.T) {
	admin := stocked(t)
	collection, scope := admin.add("collection", "data_reader[default:shop:carts]"), admin.add("scope", "data_dcp_reader[default:shop]")
	for _, filter := range []string{"", `{"uid":"0"}`, `{"scope":"0"}`, `{"scope":"77"}`, `{"collections":["8","0"]}`} {
		require.Equal(t, protocol.StatusForbidden, stream(scope.connect(), filter).Status, filter)
	}
	require.Equal(t, protocol.StatusOK, stream(scope.connect(), `{"scope":"8"}`).Status)
	c := collection.connect()
	require.Equal(t, protocol.StatusForbidden, stream(c, `{"scope":"8"}`).Status)
	c.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpDCPControl, Key: []byte("settee_describe"), Value: []byte("{}")})
	collection.connect().Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpDCPOpen, Key: []byte("consumer"), Extras: make([]byte, 8)})
}

func TestAMemcachedClientGetsTheBucketOfItsNarrowRole(t *testing.T) {
	admin := stocked(t)
	for roles, want := range map[string]protocol.Status{
		"data_reader[default:_default:_default]": protocol.StatusOK, "data_reader[default:shop]": protocol.StatusForbidden,
	} {
		login := admin.add("app", roles).login()
		login.Agent, login.Features, login.Bucket = "", nil, ""
		c := admin.Dial(login)
		c.Expect(want, c.Get(0, "k"))
	}
}

func TestARoleFollowsItsCollectionsName(t *testing.T) {
	admin := stocked(t)
	c := admin.add("app", "data_writer[default:shop:carts]").connect()
	const collections = buckets + "/default/scopes/shop/collections"
	admin.expect(200, "DELETE "+collections+"/carts", "")
	admin.expect(200, "POST "+collections, "name=carts")
	c.Expect(protocol.StatusUnknownCollection, c.Set(testbed.Carts, "k", "v"))
	id := binary.BigEndian.Uint32(c.OK(testbed.Text(protocol.OpGetCollectionID, "shop.carts")).Extras[8:])
	c.OK(c.Set(document.CollectionID(id), "k", "v"))
}

func TestAManagerChangesOnlyItsOwnScope(t *testing.T) {
	manager := start(t).add("manager", "scope_admin[default:shop]")
	const scopes = buckets + "/default/scopes"
	manager.expect(200, "POST "+scopes+"/shop/collections", "name=new")
	manager.expect(403, "POST "+scopes+"/_default/collections", "name=new")
	manager.expect(403, "POST "+scopes, "name=new")
	manager.expect(403, "DELETE "+scopes+"/shop", "")
	manager.expect(403, "DELETE "+buckets+"/default", "")
}
