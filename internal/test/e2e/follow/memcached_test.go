package follow

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// durableBucket lets a client that cannot ask for durability lose nothing.
var durableBucket = strings.Replace(testbed.DefaultBucket, "{", "{\ndurable = true", 1)

func dialMemcache(t *testing.T, address string, timeout time.Duration) *memcache.Client {
	c := memcache.New(address)
	c.Timeout = timeout
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func dialBinary(t *testing.T, address string) *testbed.Conn {
	t.Helper()
	return testbed.Dial(t, wire.Options{Address: address}, 1)
}

func textWorker(name string, c *memcache.Client) worker {
	return worker{
		name:    name,
		excused: func(err error) bool { return broken(err) || strings.Contains(err.Error(), "SERVER_ERROR") },
		call: func(key string) (uint64, error) {
			n, err := c.Increment(key, 1)
			if errors.Is(err, memcache.ErrCacheMiss) {
				return 1, c.Add(&memcache.Item{Key: key, Value: []byte("1")})
			}
			return n, err
		},
	}
}

func counting(op protocol.Opcode, key string, delta uint64) *protocol.Packet {
	return &protocol.Packet{Opcode: op, Key: []byte(key), Extras: append(protocol.AppendUint64s(nil, delta, delta), 0, 0, 0, 0)}
}

// pipelineWorker sends quiet commands whose sum is one only if each runs once, and whose
// value shows their order. It keeps its connection for good.
func pipelineWorker(name string, c *testbed.Conn) worker {
	return worker{name: name, excused: func(error) bool { return false }, call: func(key string) (uint64, error) {
		const letters = "abcdefghijklmnopqrstuvwxyz"
		word := []byte(key + ":word")
		requests := []*protocol.Packet{counting(protocol.OpIncrementQ, key, uint64(1+len(letters))), {Opcode: protocol.OpSetQ, Key: word, Extras: make([]byte, 8)}}
		for _, letter := range []byte(letters) {
			requests = append(requests, counting(protocol.OpDecrementQ, key, 1), &protocol.Packet{Opcode: protocol.OpAppendQ, Key: word, Value: []byte{letter}})
		}
		if err := errors.Join(c.SetDeadline(time.Now().Add(testbed.Timeout)), c.Send(requests...)); err != nil {
			return 0, err
		}
		r, err := c.Call(&protocol.Packet{Opcode: protocol.OpGet, Key: word})
		if err != nil || string(r.Value) != letters {
			return 0, errors.Join(err, fmt.Errorf("the word is %q", r.Value))
		}
		if r, err = c.Call(&protocol.Packet{Opcode: protocol.OpGet, Key: []byte(key)}); err != nil {
			return 0, err
		}
		return strconv.ParseUint(string(r.Value), 10, 64)
	}}
}

func TestMemcachedClientsFollowBehindABalancer(t *testing.T) {
	t.Parallel()
	s := serve(t, durableBucket)
	address := balance(t, s.Nodes)
	var workers []worker
	for i := range s.Nodes {
		workers = append(workers, textWorker(fmt.Sprint("gomemcache ", i), dialMemcache(t, address, cluster.Failover)))
	}
	s.endure(t, workers, kill, pause, partition)
}

func TestMemcachedClientsSeeNothingOfAHandover(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	workers := func(nodes ...*testbed.Member) (all []worker) {
		for _, m := range nodes {
			all = append(all, textWorker("gomemcache at "+m.Name, dialMemcache(t, m.KV, testbed.Timeout)), pipelineWorker("pipelines at "+m.Name, dialBinary(t, m.KV)))
		}
		return all
	}
	s.endure(t, workers(s.Nodes...), upset{name: "moves", planned: true, run: func(s site, meanwhile func()) {
		for range 2 {
			for _, m := range s.Nodes {
				s.move(t, m)
				meanwhile()
			}
		}
	}})
	s.endure(t, workers(s.Others(s.leader())...), handover)
}

func TestAFollowerServesMemcachedClients(t *testing.T) {
	t.Parallel()
	s := serve(t, testbed.DefaultBucket)
	leader, follower := s.leader(), s.follower()
	here, there := dialMemcache(t, follower.KV, testbed.Timeout), dialMemcache(t, leader.KV, testbed.Timeout)

	t.Run("large values and long lists of keys", func(t *testing.T) {
		want, keys := map[string][]byte{}, []string{"missing"}
		for i := range 600 {
			key, value := fmt.Sprint("k", i), []byte(strconv.Itoa(i))
			if i%300 == 150 {
				value = make([]byte, 12<<20)
				must(rand.NewChaCha8([32]byte{byte(i)}).Read(value))(t)
			}
			require.NoError(t, here.Set(&memcache.Item{Key: key, Value: value}))
			want[key], keys = value, append(keys, key)
		}
		for _, c := range []*memcache.Client{here, there} {
			items := must(c.GetMulti(keys))(t)
			require.Len(t, items, len(want))
			for key, item := range items {
				require.True(t, bytes.Equal(want[key], item.Value), key)
			}
		}
		require.ErrorContains(t, here.Set(&memcache.Item{Key: "k0", Value: make([]byte, 21<<20)}), "object too large")
	})
	t.Run("a CAS holds at any node", func(t *testing.T) {
		require.NoError(t, here.Set(&memcache.Item{Key: "cas"}))
		item := must(there.Get("cas"))(t)
		require.NoError(t, here.CompareAndSwap(item))
		require.ErrorIs(t, there.CompareAndSwap(item), memcache.ErrCASConflict)
	})
	t.Run("stats and flush are the bucket's", func(t *testing.T) {
		text, binary := testbed.DialLines(t, follower.KV), dialBinary(t, follower.KV)
		text.Expect("flush_all|set a 0 0 1|x|", "OK|STORED|")
		require.Equal(t, "1", text.Stats("")["curr_items"])
		require.Equal(t, "1", binary.Stats("")["curr_items"])
		binary.Post(&protocol.Packet{Opcode: protocol.OpFlushQ})
		binary.Expect(protocol.StatusNotFound, binary.Get(0, "a"))
		require.ErrorIs(t, failure(there.Get("a")), memcache.ErrCacheMiss)
	})
	t.Run("random commands have the leader's answers", func(t *testing.T) {
		for seed := range uint64(2) {
			require.Equal(t, textAnswers(t, leader, seed), textAnswers(t, follower, seed), "seed %d", seed)
			require.Equal(t, binaryAnswers(t, leader, seed), binaryAnswers(t, follower, seed), "seed %d", seed)
		}
	})
	t.Run("without a majority it says so", func(t *testing.T) {
		for _, m := range s.Others(follower) {
			m.Kill()
		}
		require.Regexp(t, `^(SERVER_ERROR [^|]*has no leader[^|]*\|){2}$`, testbed.DialLines(t, follower.KV).Do("get a|set a 0 0 1|x|"))
	})
}
