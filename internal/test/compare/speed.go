package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/internal/cli/bench"
)

// usual is the work that each row varies.
var usual = bench.Work{Keys: 200_000, ValueSize: 256, Connections: 16, InFlight: 32}

func work(reads float64, change func(*bench.Work)) bench.Work {
	w := usual
	if w.Reads = reads; change != nil {
		change(&w)
	}
	return w
}

// measure loads a fresh server, lets it settle, runs the work and stops it.
func measure(s *server, w bench.Work) bench.Result {
	defer s.stop()
	must(bench.Load(s.ctx, s.Target, w))
	time.Sleep(*length / 3)
	return must(bench.Run(s.ctx, s.Target, w, *length))
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func speed(ctx context.Context) {
	fmt.Println("| Work | Peer | Rate / peer's | Range | p99 / peer's | settee | Peer |\n|---|---|---|---|---|---|---|")
	for _, row := range []struct {
		name, peer string
		start      func(context.Context) *server
		work       bench.Work
	}{
		{"reads, 32 in flight", "memcached", memcached, work(1, nil)},
		{"reads, 1 in flight", "memcached", memcached, work(1, func(w *bench.Work) { w.InFlight = 1 })},
		{"half reads, half writes, 32 in flight", "Redis, everysec", redis("everysec"), work(0.5, nil)},
		{"only writes, 32 in flight", "Redis, everysec", redis("everysec"), work(0, nil)},
		{"durable writes, 64 connections", "Redis, always", redis("always"), work(0, func(w *bench.Work) { w.Connections, w.InFlight, w.Durable = 64, 1, true })},
	} {
		if !strings.Contains(row.name, *only) {
			continue
		}
		var rates, tails [3][]float64 // settee's, the peer's and their ratio
		for range *rounds {
			ours := measure(settee(ctx, ""), row.work)
			theirs := measure(row.start(ctx), row.work)
			for i, rate := range [...]float64{ours.Rate(), theirs.Rate(), ours.Rate() / theirs.Rate()} {
				rates[i] = append(rates[i], rate)
			}
			a, b := ours.Latency(99).Seconds()*1e3, theirs.Latency(99).Seconds()*1e3
			for i, tail := range [...]float64{a, b, a / b} {
				tails[i] = append(tails[i], tail)
			}
		}
		fmt.Printf("| %s | %s | %.2f× | %.2f–%.2f | %.2f× | %.0fk/s, %.2f ms | %.0fk/s, %.2f ms |\n",
			row.name, row.peer, median(rates[2]), slices.Min(rates[2]), slices.Max(rates[2]), median(tails[2]),
			median(rates[0])/1e3, median(tails[0]), median(rates[1])/1e3, median(tails[1]))
	}
}
