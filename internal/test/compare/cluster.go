package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/settee/settee/internal/cli/bench"
	"github.com/settee/settee/internal/cluster"
)

// group is the members of a cluster, settee's or etcd's.
type group struct {
	members []*server
	// leader waits for one, and put writes durably through any member.
	leader func() *server
	put    func(ctx context.Context, through *server) error
}

func (g *group) stop() {
	for _, s := range g.members {
		s.stop()
	}
}

// settees starts a cluster with those bucket blocks, and waits until any node can fail.
func settees(ctx context.Context, size int, buckets string) *group {
	g, peers := &group{}, make([]string, size)
	for i := range peers {
		peers[i] = fmt.Sprintf("n%d = \"127.0.0.1:%s\"", i, freePort())
	}
	for i, peer := range peers {
		_, listen, _ := strings.Cut(peer, " = ")
		g.members = append(g.members, serve(ctx, fmt.Sprintf(
			"cluster {\nnode = \"n%d\"\nlisten = %s\nsecret = \"only for this benchmark\"\npeers = { %s }\n}\n%s", i, listen, strings.Join(peers, ", "), buckets)))
	}
	g.leader = func() *server {
		for ; ; time.Sleep(10 * time.Millisecond) {
			var s cluster.Status
			check(json.Unmarshal(g.members[0].request(http.MethodGet, "/v1/cluster", ""), &s))
			if s.Survives && len(s.Buckets) == strings.Count(buckets, "bucket ") {
				return g.members[slices.IndexFunc(s.Nodes, func(n cluster.NodeStatus) bool { return n.Name == s.Buckets[0].Leader })]
			}
		}
	}
	g.put = func(ctx context.Context, through *server) error {
		_, err := through.try(ctx, http.MethodPut, "/v1/buckets/default/collections/_default._default/documents/probe", "1")
		return err
	}
	g.leader()
	return g
}

func threeSettees(ctx context.Context) *group { return settees(ctx, 3, defaultBucket("")) }

// measure waits until the load is stored, which takes three copies on one disk longer than one.
func (g *group) measure(ctx context.Context, w bench.Work) bench.Result {
	defer g.stop()
	leader := g.leader()
	must(bench.Load(ctx, leader.Target, w))
	leader.await("ep_queue_size")
	time.Sleep(*length / 3)
	return must(bench.Run(ctx, leader.Target, w, *length))
}

// failover returns the time from a signal to the leader until a write through another
// member succeeds. A new write is begun every few milliseconds, so that none of the
// time is a client's own timeout.
func (g *group) failover(ctx context.Context, signal syscall.Signal) time.Duration {
	defer g.stop()
	leader := g.leader()
	through := g.members[(slices.Index(g.members, leader)+1)%len(g.members)]
	check(g.put(ctx, through))
	time.Sleep(*length / 3)
	var trying sync.WaitGroup
	defer trying.Wait()
	probing, served := context.WithTimeout(ctx, time.Minute)
	defer served()
	check(leader.process.Process.Signal(signal))
	began := time.Now()
	for ; probing.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > 5*time.Millisecond { // by when the signal has struck
			trying.Go(func() {
				if g.put(probing, through) == nil {
					served()
				}
			})
		}
	}
	check(ctx.Err())
	return time.Since(began)
}

func clustered(ctx context.Context) {
	need("etcd")
	many := work(0, func(w *bench.Work) { w.Connections, w.InFlight, w.Durable = 64, 1, true })
	alone := func(w bench.Work) figures { return figuresOf(measure(settee(ctx, ""), w)) }
	fmt.Println("| Work, on three nodes | Peer |", comparisonColumns)
	for _, row := range []struct {
		name, peer string
		work       bench.Work
		run        func(bench.Work) figures
	}{
		{"reads, 32 in flight", "one node", work(1, nil), alone},
		{"only writes, 32 in flight", "one node", work(0, nil), alone},
		{"durable writes, 64 connections, 1 in flight", "one node", many, alone},
		{"durable writes, 32 in flight", "one node", work(0, func(w *bench.Work) { w.Durable = true }), alone},
		{"durable writes, 64 connections, 1 in flight", "etcd", many, func(w bench.Work) figures { return etcdWrites(ctx, w) }},
	} {
		if !strings.Contains(row.name+", "+row.peer, *only) {
			continue
		}
		var c comparison
		for range *rounds {
			c.addFigures(figuresOf(threeSettees(ctx).measure(ctx, row.work)), row.run(row.work))
		}
		fmt.Printf("| %s | %s | %s |\n", row.name, row.peer, &c)
	}

	fmt.Println("\n| Failover | settee | etcd |\n|---|---|---|")
	for _, row := range []struct {
		name   string
		signal syscall.Signal
	}{{"the leader's process dies", syscall.SIGKILL}, {"the leader falls silent", syscall.SIGSTOP}} {
		if !strings.Contains(row.name, *only) {
			continue
		}
		var ours, theirs []float64
		for range *rounds {
			ours = append(ours, threeSettees(ctx).failover(ctx, row.signal).Seconds())
			theirs = append(theirs, threeEtcds(ctx).failover(ctx, row.signal).Seconds())
		}
		spread := func(times []float64) string {
			return fmt.Sprintf("%.2f s (%.2f–%.2f)", median(times), slices.Min(times), slices.Max(times))
		}
		fmt.Printf("| %s | %s | %s |\n", row.name, spread(ours), spread(theirs))
	}
	if strings.Contains("idle", *only) {
		fmt.Println()
		idleBuckets(ctx)
	}
}

func idleBuckets(ctx context.Context) {
	const nodes, buckets = 5, 50
	var blocks strings.Builder
	for i := range buckets {
		fmt.Fprintf(&blocks, "bucket \"b%d\" {\nmemory = \"32MiB\"\n}\n", i)
	}
	g := settees(ctx, nodes, blocks.String())
	defer g.stop()
	used := func() (cpu time.Duration, megabytes float64) {
		for _, s := range g.members {
			cpu, megabytes = cpu+s.cpu(), megabytes+s.megabytes("VmRSS")
		}
		return cpu / nodes, megabytes / nodes
	}
	time.Sleep(*length)
	before, _ := used()
	time.Sleep(2 * *length)
	after, megabytes := used()
	table()
	row("each of five nodes, with 50 idle buckets of three copies", "%.0f MB, %.1f%% of a core", megabytes, 100*(after-before).Seconds()/(2**length).Seconds())
}
