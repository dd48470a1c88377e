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

// comparison gathers the rounds of one row.
type comparison struct {
	rates, tails [3][]float64 // settee's, the peer's and their ratio
}

const comparisonColumns = "Rate / peer's | Range | p99 / peer's | settee | Peer |\n|---|---|---|---|---|---|---|"

// figures are what a row shows of one run.
type figures struct {
	rate float64
	p99  time.Duration
}

func figuresOf(r bench.Result) figures { return figures{r.Rate(), r.Latency(99)} }

func (c *comparison) add(ours, theirs bench.Result) { c.addFigures(figuresOf(ours), figuresOf(theirs)) }

func (c *comparison) addFigures(ours, theirs figures) {
	for i, rate := range [...]float64{ours.rate, theirs.rate, ours.rate / theirs.rate} {
		c.rates[i] = append(c.rates[i], rate)
	}
	a, b := ours.p99.Seconds()*1e3, theirs.p99.Seconds()*1e3
	for i, tail := range [...]float64{a, b, a / b} {
		c.tails[i] = append(c.tails[i], tail)
	}
}

func (c *comparison) String() string {
	return fmt.Sprintf("%.2f× | %.2f–%.2f | %.2f× | %.0fk/s, %.2f ms | %.0fk/s, %.2f ms",
		median(c.rates[2]), slices.Min(c.rates[2]), slices.Max(c.rates[2]), median(c.tails[2]),
		median(c.rates[0])/1e3, median(c.tails[0]), median(c.rates[1])/1e3, median(c.tails[1]))
}

func speed(ctx context.Context) {
	need("memcached", "valkey-server")
	one := func(w *bench.Work) { w.InFlight = 1 }
	fmt.Println("| Work | Peer |", comparisonColumns)
	for _, row := range []struct {
		name, peer string
		start      func(context.Context) *server
		work       bench.Work
	}{
		{"reads, 32 in flight", "memcached", memcached, work(1, nil)},
		{"reads, 1 in flight", "memcached", memcached, work(1, one)},
		{"text reads, 32 in flight", "memcached", memcached, work(1, func(w *bench.Work) { w.Text = true })},
		{"half and half, 32 in flight", "Valkey, everysec", valkey("everysec"), work(0.5, nil)},
		{"only writes, 32 in flight", "Valkey, everysec", valkey("everysec"), work(0, nil)},
		{"half and half, 1 in flight", "Valkey, everysec", valkey("everysec"), work(0.5, one)},
		{"durable writes, 64 connections, 1 in flight", "Valkey, always", valkey("always"), work(0, func(w *bench.Work) { w.Connections, w.InFlight, w.Durable = 64, 1, true })},
		{"durable writes, 32 in flight", "Valkey, always", valkey("always"), work(0, func(w *bench.Work) { w.Durable = true })},
	} {
		if !strings.Contains(row.name, *only) {
			continue
		}
		var c comparison
		for range *rounds {
			c.add(measure(settee(ctx, ""), row.work), measure(row.start(ctx), row.work))
		}
		fmt.Printf("| %s | %s | %s |\n", row.name, row.peer, &c)
	}
}
