package transactions

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// The benchmarks run the real binary, and each iteration is a whole experiment:
//
//	go test ./internal/test/e2e/transactions -run '^$' -bench . -benchtime 1x -timeout 30m

func TestMain(m *testing.M) { testbed.Main(m) }

const benchVBuckets = 64

// serve starts the binary, with any more settings in its bucket.
func serve(t testing.TB, settings ...string) *testbed.Process {
	return testbed.Serve(t, fmt.Sprintf(`
bucket "default" {
  vbuckets  = %d
  memory    = "128MiB"
  anonymous = true
  scope "shop" {
    collections = ["carts", "orders"]
  }
  %s
}`, benchVBuckets, strings.Join(settings, "\n")))
}

func connectTo(t testing.TB, p *testbed.Process) *testbed.Conn {
	return testbed.Dial(t, wire.Options{Address: p.KV, Agent: "bench", Features: testbed.Features}, benchVBuckets)
}

func numberedKey(i int) string { return fmt.Sprintf("key-%07d", i) }

// writeKibibytes writes that many incompressible documents of 1 KiB, which differ by their flags.
func writeKibibytes(ctx context.Context, tx *client.Tx, documents int, flags uint32) error {
	const size, perCall = 1 << 10, 4096
	random := rand.NewChaCha8([32]byte{byte(flags)})
	docs, values := make([]client.Document, perCall), make([]byte, perCall*size)
	for first := 0; first < documents; first += perCall {
		_, _ = random.Read(values) // never fails
		for i := range docs {
			docs[i] = client.Document{Key: numberedKey(first + i), Value: values[i*size:][:size], Flags: flags}
		}
		if err := tx.Collection(carts).UpsertAll(ctx, docs); err != nil {
			return err
		}
	}
	return nil
}

// BenchmarkGigabyte commits a million incompressible documents of 1 KiB, and then
// overwrites them all and reverts, which takes an undo entry for each.
func BenchmarkGigabyte(b *testing.B) {
	const documents = 1 << 20
	for b.Loop() {
		p := serve(b)
		c := dial(b, p.KV)
		ctx, cancel := context.WithTimeout(b.Context(), time.Hour)
		load := func(flags uint32, outcome error) (writing, ending time.Duration) {
			start := time.Now()
			err := c.Transact(ctx, []client.Lock{client.RangeLock(carts, "", "")}, func(tx *client.Tx) error {
				if err := writeKibibytes(ctx, tx, documents, flags); err != nil {
					return err
				}
				writing = time.Since(start)
				return outcome
			})
			require.Equal(b, outcome, err)
			return writing, time.Since(start) - writing
		}
		writing, ending := load(1, nil)
		b.ReportMetric(writing.Seconds(), "load-s")
		b.ReportMetric(ending.Seconds(), "commit-s")
		writing, ending = load(2, errChangedMind)
		b.ReportMetric(writing.Seconds(), "overwrite-s")
		b.ReportMetric(ending.Seconds(), "revert-s")

		for i := 0; i < documents; i += 997 {
			doc, err := c.Collection(carts).Get(ctx, numberedKey(i))
			require.NoError(b, err)
			require.EqualValues(b, 1, doc.Flags)
		}
		require.Equal(b, documents, stat(b, connectTo(b, p), "curr_items"))
		b.ReportMetric(peakRSS(b, p)/1e6, "peak-RSS-MB")
		cancel()
		p.Kill()
	}
}

func peakRSS(b *testing.B, p *testbed.Process) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	require.NoError(b, err, "this benchmark needs Linux's /proc")
	kib, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	require.NoError(b, err)
	return kib * 1024
}

// The loads to compare take short turns, so that the machine's drift hits all alike.
const (
	turns    = 10
	turnTime = 300 * time.Millisecond
)

// turn has every connection repeat work for a while, and returns how often a second.
func turn(b *testing.B, conns []*testbed.Conn, work func(*testbed.Conn) error) float64 {
	var group errgroup.Group
	var done atomic.Int64
	start := time.Now()
	for _, c := range conns {
		require.NoError(b, c.SetDeadline(start.Add(testbed.Timeout)))
		group.Go(func() error {
			for ; time.Since(start) < turnTime; done.Add(1) {
				if err := work(c); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(b, group.Wait())
	return float64(done.Load()) / time.Since(start).Seconds()
}

// pipeline sends requests together, and shows visit each reply. All must succeed.
func pipeline(c *testbed.Conn, visit func(*protocol.Packet), requests ...*protocol.Packet) error {
	if err := c.Send(requests...); err != nil {
		return err
	}
	for range requests {
		reply, err := c.Receive()
		if err = errors.Join(err, reply.Err()); err != nil {
			return err
		}
		if visit != nil {
			visit(&reply)
		}
	}
	return nil
}

const benchAccounts, openingBalance = 10_000, 1_000_000

func account(i int) string { return "account-" + strconv.Itoa(i%benchAccounts) }

func openAccounts(b *testing.B, p *testbed.Process, connections int) []*testbed.Conn {
	docs := make([]client.Document, benchAccounts)
	for i := range docs {
		docs[i] = client.Document{Key: account(i), Value: []byte(strconv.Itoa(openingBalance))}
	}
	require.NoError(b, dial(b, p.KV).Collection(carts).UpsertAll(b.Context(), docs))
	conns := make([]*testbed.Conn, connections)
	for i := range conns {
		conns[i] = connectTo(b, p)
	}
	return conns
}

func beginTransfer() (from, to string, request *protocol.Packet) {
	i := rand.IntN(benchAccounts)
	from, to = account(i), account(i+1+rand.IntN(benchAccounts-1))
	return from, to, begin(keyLock(from), keyLock(to))
}

// transferByCounters is one round trip.
func transferByCounters(c *testbed.Conn) error {
	from, to, request := beginTransfer()
	count := func(op protocol.Opcode, key string) *protocol.Packet {
		p := c.Keyed(op, testbed.Carts, key)
		p.Extras = append(binary.BigEndian.AppendUint64(nil, 1), make([]byte, 12)...)
		return p
	}
	return pipeline(c, nil, request, count(protocol.OpDecrement, from), count(protocol.OpIncrement, to), commit())
}

// transferByReading is two: it reads both balances, and then writes both.
func transferByReading(c *testbed.Conn) error {
	from, to, request := beginTransfer()
	var balances []int
	if err := pipeline(c, func(reply *protocol.Packet) {
		if n, err := strconv.Atoi(string(reply.Value)); err == nil {
			balances = append(balances, n)
		}
	}, request, c.Get(testbed.Carts, from), c.Get(testbed.Carts, to)); err != nil {
		return err
	}
	return pipeline(c, nil, c.Set(testbed.Carts, from, strconv.Itoa(balances[0]-1)), c.Set(testbed.Carts, to, strconv.Itoa(balances[1]+1)), commit())
}

// BenchmarkTransfers compares two-key transfers with plain durable writes, each
// from 64 connections that have one in flight.
func BenchmarkTransfers(b *testing.B) {
	p := serve(b)
	conns := openAccounts(b, p, 64)
	var plain, counters, reading, commits, fsyncs float64
	for b.Loop() {
		for range turns {
			plain += turn(b, conns, func(c *testbed.Conn) error {
				return pipeline(c, nil, testbed.Durable(c.Set(testbed.Orders, account(rand.IntN(benchAccounts)), "1000000")))
			})
			commitsBefore, fsyncsBefore := stat(b, conns[0], "commits"), stat(b, conns[0], "ep_commit_num")
			counters += turn(b, conns, transferByCounters)
			reading += turn(b, conns, transferByReading)
			commits += float64(stat(b, conns[0], "commits") - commitsBefore)
			fsyncs += float64(stat(b, conns[0], "ep_commit_num") - fsyncsBefore)
		}
	}
	total := 0
	for _, balance := range contents(b, dial(b, p.KV), carts) {
		n, err := strconv.Atoi(balance)
		require.NoError(b, err)
		total += n
	}
	require.Equal(b, benchAccounts*openingBalance, total)
	b.ReportMetric(plain/float64(turns*b.N), "durable-writes/s")
	b.ReportMetric(counters/plain, "one-trip-ratio")
	b.ReportMetric(reading/plain, "two-trip-ratio")
	b.ReportMetric(commits/fsyncs, "commits/fsync")
}

// BenchmarkPlainBesideOpenTransaction compares plain gets and sets with and
// without a transaction that holds other keys of their collection, in every vbucket.
func BenchmarkPlainBesideOpenTransaction(b *testing.B) {
	const inFlight = 32
	p := serve(b)
	conns, holder := openAccounts(b, p, 16), connectTo(b, p)
	work := func(c *testbed.Conn) error {
		requests := make([]*protocol.Packet, inFlight)
		for i := range requests {
			if key := account(rand.IntN(benchAccounts)); i%2 == 0 {
				requests[i] = c.Get(testbed.Carts, key)
			} else {
				requests[i] = c.Set(testbed.Carts, key, "1000000")
			}
		}
		return pipeline(c, nil, requests...)
	}
	var alone, beside float64
	for b.Loop() {
		for range turns { // in the order ABBA, which cancels a steady drift
			alone += turn(b, conns, work)
			holder.OK(begin(keyLock("held"), `{"collection":"8","start":"x","end":"y"}`))
			holder.OK(holder.Set(testbed.Carts, "held", "1"))
			beside += turn(b, conns, work) + turn(b, conns, work)
			holder.OK(revert())
			alone += turn(b, conns, work)
		}
	}
	b.ReportMetric(alone*inFlight/float64(2*turns*b.N), "plain-ops/s")
	b.ReportMetric(beside/alone, "ratio")
}
