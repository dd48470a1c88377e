package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/cli/bench"
	"github.com/settee/settee/internal/model/protocol"
)

func benchCommand() *cobra.Command {
	var (
		work   bench.Work
		length time.Duration
		keep   bool
	)
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure a daemon's throughput and latency",
		Long: `Write a set of keys, then read and write them at random for a while, and
print the throughput and the latency. Every reply is checked, and the values do
not compress. Each connection sends its requests in flight together, and waits
for all their replies; latency is from that send to a reply.

The keys are ` + bench.KeyPrefix + `0000000000 and up, in the default collection. They replace
any documents that have those keys, and are deleted at the end of a whole run.`,
		Example: `  settee bench
  settee bench --reads 0.9 --zipf --duration 30s
  settee bench --reads 0 --durable --connections 64 --in-flight 1`,
		Args: exactly(),
	}
	flags := cmd.Flags()
	flags.IntVar(&work.Keys, "keys", 200_000, "how many keys to use")
	flags.IntVar(&work.ValueSize, "value-size", 256, "the size of a value in `BYTES`")
	flags.IntVar(&work.Connections, "connections", 16, "how many connections to use")
	flags.IntVar(&work.InFlight, "in-flight", 32, "how many requests a connection sends at once")
	flags.Float64Var(&work.Reads, "reads", 0.5, "the `SHARE` of requests that are reads, from 0 to 1")
	flags.BoolVar(&work.Durable, "durable", false, "have each write wait for fsync")
	flags.BoolVar(&work.Zipf, "zipf", false, "pick keys by Zipf's law, not uniformly")
	flags.DurationVar(&length, "duration", 10*time.Second, "how long to measure")
	flags.BoolVar(&keep, "keep", false, "leave the keys in the bucket")
	return clientCommand(cmd, func(ctx context.Context, r *remote, _ []string) error {
		if length <= 0 {
			return usagef("the duration must be above zero")
		}
		if err := work.Check(); err != nil {
			return protocol.CodeUsage.Mark(err)
		}
		if work.Reads == 1 {
			warnIdle(cmd, "durable", "does not change what is measured: with --reads 1 there is no write")
		}
		options, err := r.leadersPort(ctx)
		if err != nil {
			return err
		}
		target := bench.Target{Options: options}
		if err := r.everyKey(ctx, "writing the keys", bench.Load, target, work); err != nil {
			return err
		}
		result, err := r.measure(ctx, target, work, length)
		if err != nil {
			return err
		}
		if err := r.reportBench(result); err != nil || keep {
			return err
		}
		return r.everyKey(ctx, "deleting the keys", bench.Clear, target, work)
	})
}

func (p printer) everyKey(ctx context.Context, what string, pass func(context.Context, bench.Target, bench.Work) (bench.Result, error), target bench.Target, work bench.Work) error {
	bar := p.progress(what, int64(work.Keys), false)
	defer dismiss(bar)
	work.Progress = func(requests int64) { _ = bar.Set64(requests) } // a bar is only a courtesy
	if _, err := pass(ctx, target, work); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func (p printer) measure(ctx context.Context, target bench.Target, work bench.Work, length time.Duration) (bench.Result, error) {
	seconds := int64(length.Seconds())
	bar, start := p.progress("measuring", seconds, false), time.Now()
	defer dismiss(bar)
	work.Progress = func(requests int64) {
		elapsed := time.Since(start).Seconds()
		bar.Describe(humanize.Comma(int64(float64(requests)/elapsed)) + " requests/s")
		_ = bar.Set64(min(int64(elapsed), seconds))
	}
	return bench.Run(ctx, target, work, length)
}

func (p printer) reportBench(r bench.Result) error {
	microseconds := func(percentile float64) int64 { return r.Latency(percentile).Microseconds() }
	return p.report(struct {
		Requests int64            `json:"requests"`
		Refused  int64            `json:"refused"`
		Seconds  float64          `json:"seconds"`
		Rate     float64          `json:"requests_per_second"`
		Latency  map[string]int64 `json:"latency_us"`
	}{r.Requests, r.Refused, r.Elapsed.Seconds(), r.Rate(), map[string]int64{
		"p50": microseconds(50), "p90": microseconds(90), "p99": microseconds(99), "p99.9": microseconds(99.9), "max": microseconds(100),
	}}, "%s requests a second: %s in %.1f s, and %s refused for now\nlatency: p50 %v, p90 %v, p99 %v, p99.9 %v, max %v",
		humanize.Comma(int64(r.Rate())), humanize.Comma(r.Requests), r.Elapsed.Seconds(), humanize.Comma(r.Refused),
		r.Latency(50), r.Latency(90), r.Latency(99), r.Latency(99.9), r.Latency(100))
}
