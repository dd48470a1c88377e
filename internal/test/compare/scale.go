package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/settee/settee/internal/cli/bench"
)

func table() { fmt.Println("| Measure | Result |\n|---|---|") }
func row(name, format string, values ...any) {
	fmt.Printf("| %s | %s |\n", name, fmt.Sprintf(format, values...))
}

func rate(r bench.Result) string {
	return fmt.Sprintf("%.0fk/s, p99 %.1f ms", r.Rate()/1e3, r.Latency(99).Seconds()*1e3)
}

// memory loads ten times a bucket's memory, and then kills the daemon with that stored.
func memory(ctx context.Context) {
	const budget = 100 << 20
	s := settee(ctx, `memory = "100MiB"`)
	defer s.stop()
	w := work(0, func(w *bench.Work) { w.Keys = 10 * budget / w.ValueSize })
	table()
	row("loading 1,000 MiB of values into a bucket of 100 MiB", "%s", rate(must(bench.Load(ctx, s.Target, w))))
	var backlog []string
	var requests, refused int64
	for range 6 {
		var r bench.Result
		peak := s.peakDuring("ep_queue_size", func() { r = must(bench.Run(ctx, s.Target, w, 2**length)) })
		requests, refused = requests+r.Requests, refused+r.Refused
		backlog = append(backlog, fmt.Sprintf("%.0fk", peak/1e3))
	}
	row(fmt.Sprintf("uniform writes for %v", 12**length), "%.0fk/s, %d refused", float64(requests)/12e3/length.Seconds(), refused)
	row(fmt.Sprintf("most items not yet on disk, in each %v", 2**length), "%s", strings.Join(backlog, ", "))
	w.Reads, w.Zipf = 0.5, true
	row("half reads, half writes, Zipfian", "%s", rate(must(bench.Run(ctx, s.Target, w, *length))))
	peak := s.megabytes("VmHWM")
	s.kill()
	row("ready again after kill -9", "%.2f s", s.start().Seconds())
	s.request(http.MethodPost, "/v1/buckets/default/compact", "") // so that both read the same files
	w.Reads, w.Zipf = 1, false
	reads := must(bench.Run(ctx, s.Target, w, *length))
	row("uniform reads, after a compaction", "%s", rate(reads))
	row("peak resident set", "%.0f MB, of %.0f MB allowed", max(peak, s.megabytes("VmHWM")), allowed(budget))
	s.kill()
	bare := bareReads(s, w, budget/4)
	row("the same reads straight from Pebble, with no network", "%.0fk/s; settee's are %.2f× that", bare/1e3, reads.Rate()/bare)
}

func idle(ctx context.Context) {
	var s *server
	table()
	row("first start with 1024 vbuckets", "%.2f s", timed(func() { s = settee(ctx, "vbuckets = 1024") }).Seconds())
	defer s.stop()
	before := s.cpu()
	time.Sleep(2 * *length)
	row("idle", "%.0f MB, %.2f%% of a core", s.megabytes("VmRSS"), 100*(s.cpu()-before).Seconds()/(2**length).Seconds())
}

func growth(ctx context.Context) {
	fmt.Println("| Measure | Usual | Ten times |\n|---|---|---|")
	both := func(name string, usual int, measure func(n int) string) {
		fmt.Printf("| %s | %s | %s |\n", name, measure(usual), measure(10*usual))
	}
	with := func(f func(s *server, n int) string) func(int) string {
		return func(n int) string {
			s := settee(ctx, "")
			defer s.stop()
			return f(s, n)
		}
	}
	for _, memory := range []string{"2GiB", "512MiB"} {
		both("half reads, half writes; 200,000 documents in "+memory, usual.Keys, func(n int) string {
			return rate(measure(settee(ctx, fmt.Sprintf("memory = %q", memory)), work(0.5, func(w *bench.Work) { w.Keys = n })))
		})
	}
	both("reads, 1 in flight; 1,000 connections", 1000, func(n int) string {
		return rate(measure(settee(ctx, ""), work(1, func(w *bench.Work) { w.Connections, w.InFlight = n, 1 })))
	})
	both("one manifest of 1,000 collections", 1000, with(func(s *server, n int) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, `,{"name":"c%d","uid":"%x"}`, i, i+8)
		}
		manifest := `{"uid":"1","scopes":[{"name":"_default","uid":"0","collections":[` + b.String()[1:] + `]}]}`
		return seconds(timed(func() { s.request(http.MethodPut, "/v1/buckets/default/manifest", manifest) }))
	}))
	const collections = "/pools/default/buckets/default/scopes/_default/collections"
	both("1,000 collections, one by one", 1000, with(func(s *server, n int) string {
		return seconds(timed(func() {
			for i := range n {
				s.request(http.MethodPost, collections, fmt.Sprintf("name=c%d", i))
			}
		}))
	}))
	both("dropping 100,000 documents", 100_000, with(func(s *server, n int) string {
		must(bench.Load(ctx, s.Target, work(0, func(w *bench.Work) { w.Keys = n })))
		s.await("ep_queue_size")
		dropped := timed(func() { s.request(http.MethodDelete, collections+"/_default", "") })
		return fmt.Sprintf("%.0f ms, erased in %s", dropped.Seconds()*1e3, seconds(s.await("collections_to_erase")))
	}))
}

// cores takes the counts in turn in each round, as they differ by less than one run does from the next.
func cores(ctx context.Context) {
	counts := []int{1, 64, 1024}
	rates := make([][2][]float64, len(counts))
	for range *rounds {
		for i, vbuckets := range counts {
			for j, cores := range []string{"0", "0,1"} {
				s := settee(ctx, fmt.Sprint("vbuckets = ", vbuckets), "taskset", "-c", cores)
				rates[i][j] = append(rates[i][j], measure(s, work(0.5, nil)).Rate()/1e3)
			}
		}
	}
	spread := func(rates []float64) string {
		return fmt.Sprintf("%.0fk/s (%.0f–%.0f)", median(rates), slices.Min(rates), slices.Max(rates))
	}
	fmt.Println("| Half reads, half writes | One core | Two cores |\n|---|---|---|")
	for i, vbuckets := range counts {
		fmt.Printf("| vbuckets = %d | %s | %s |\n", vbuckets, spread(rates[i][0]), spread(rates[i][1]))
	}
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }
