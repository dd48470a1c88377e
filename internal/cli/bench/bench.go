// Package bench is a load generator for memcached's two protocols and for
// Redis. All get the same keys, values and pipelining, and every reply is checked.
package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/settee/settee/internal/model/wire"
)

// Target is a server to load.
type Target struct {
	// Options must have no Agent: the server then hashes the keys.
	wire.Options
	Redis bool
}

// Work describes a load.
type Work struct {
	Keys, ValueSize int
	// Each connection sends InFlight requests, and waits for all their replies.
	Connections, InFlight int
	// Reads is the share of requests, from 0 to 1, that are reads.
	Reads float64
	// Durable gives writes a durability level. Redis has that in its configuration.
	Durable bool
	// Text speaks memcached's text protocol in place of its binary one.
	Text bool
	// Zipf makes a few keys much more popular than the rest.
	Zipf bool
	// Shuffled has Load take the keys out of order, and Version is that of its values.
	Shuffled bool
	Version  uint32
	// Progress, if set, is told of the requests so far, a few times a second.
	Progress func(requests int64)
}

// Check says what is wrong with the work, if anything.
func (w Work) Check() error {
	switch {
	case w.Keys < 1 || w.Keys > maxKeys:
		return fmt.Errorf("the number of keys must be from 1 to %d", maxKeys)
	case w.ValueSize < valueHeader || w.ValueSize > noiseSize:
		return fmt.Errorf("the size of a value must be from %d to %d bytes", valueHeader, noiseSize)
	case w.Connections < 1 || w.InFlight < 1:
		return errors.New("there must be at least one connection, and one request in flight on it")
	case w.InFlight*w.ValueSize > maxBatchBytes && w.InFlight > 1 && w.Reads > 0 && w.Reads < 1:
		return fmt.Errorf("with reads and writes mixed, the values in flight on a connection must fit in %d bytes", maxBatchBytes)
	case w.Text && w.Durable:
		return errors.New("the text protocol has no durability levels")
	case !(w.Reads >= 0 && w.Reads <= 1):
		return errors.New("the share of reads must be from 0 to 1")
	}
	return nil
}

// maxBatchBytes fits in the sockets' buffers. With more going both ways, client
// and server would each wait for the other to read.
const maxBatchBytes = 1 << 20

// Result is what a run measured.
type Result struct {
	// Requests succeeded, and Refused got a temporary failure.
	Requests, Refused int64
	Elapsed           time.Duration
	latency           *hdrhistogram.Histogram
}

// Rate returns the requests that succeeded in a second.
func (r Result) Rate() float64 { return float64(r.Requests) / r.Elapsed.Seconds() }

// Latency returns a percentile, from 0 to 100, of the time from sending a request
// to reading its reply.
func (r Result) Latency(percentile float64) time.Duration {
	return time.Duration(r.latency.ValueAtPercentile(percentile)) * time.Microsecond
}

func newHistogram() *hdrhistogram.Histogram {
	return hdrhistogram.New(1, time.Minute.Microseconds(), 2)
}

// Load writes every key once.
func Load(ctx context.Context, target Target, w Work) (Result, error) {
	return everyKey(ctx, target, w, write)
}

// Clear deletes every key.
func Clear(ctx context.Context, target Target, w Work) (Result, error) {
	return everyKey(ctx, target, w, remove)
}

func everyKey(ctx context.Context, target Target, w Work, do verb) (Result, error) {
	if err := w.Check(); err != nil {
		return Result{}, err
	}
	var next atomic.Int64
	stride := int64(1)
	if w.Shuffled {
		stride = 2654435761 // a prime above maxKeys, so that every key comes once
	}
	w.Connections, w.InFlight, w.Durable = min(w.Connections, 16), max(1, min(64, maxBatchBytes/w.ValueSize)), false
	return run(ctx, target, w, 0, func(*rand.Rand) func([]request) []request {
		return func(batch []request) []request {
			// What was refused goes again.
			again := batch[:0]
			for _, r := range batch {
				if r.refused {
					again = append(again, request{key: r.key, version: w.Version, verb: do})
				}
			}
			room := int64(w.InFlight - len(again))
			end := next.Add(room)
			for k := end - room; k < min(end, int64(w.Keys)); k++ {
				again = append(again, request{key: keyID(k * stride % int64(w.Keys)), version: w.Version, verb: do})
			}
			return again
		}
	})
}

// Run applies the work, for that long, to keys that Load has written.
func Run(ctx context.Context, target Target, w Work, length time.Duration) (Result, error) {
	return run(ctx, target, w, length, func(chance *rand.Rand) func([]request) []request {
		pick := keyPicker(chance, w)
		return func(batch []request) []request {
			batch = batch[:0]
			for range w.InFlight {
				r := request{key: pick(), version: chance.Uint32()}
				if chance.Float64() >= w.Reads {
					r.verb = write
				}
				batch = append(batch, r)
			}
			return batch
		}
	})
}

// run drives the connections until their sources are empty or, unless it is zero, length has passed.
func run(ctx context.Context, target Target, w Work, length time.Duration, source func(*rand.Rand) func([]request) []request) (Result, error) {
	if err := w.Check(); err != nil {
		return Result{}, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	workers := make([]*worker, w.Connections)
	for i := range workers {
		conn, err := wire.Dial(ctx, target.Options)
		if err != nil {
			return Result{}, err
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		workers[i] = newWorker(conn, target.Redis, w)
	}
	var running sync.WaitGroup
	var stop atomic.Bool
	start := time.Now()
	for i, worker := range workers {
		running.Go(func() {
			if err := worker.run(source(rand.New(rand.NewPCG(uint64(i), 1))), &stop); err != nil {
				cancel(err)
			}
		})
	}
	if length > 0 {
		defer time.AfterFunc(length, func() { stop.Store(true) }).Stop()
	}
	await(&running, workers, w.Progress)
	result := Result{Elapsed: time.Since(start), latency: newHistogram()}
	for _, worker := range workers {
		result.Requests, result.Refused = result.Requests+worker.done.Load(), result.Refused+worker.refused
		result.latency.Merge(worker.latency)
	}
	return result, context.Cause(ctx)
}

func await(running *sync.WaitGroup, workers []*worker, progress func(int64)) {
	finished := make(chan struct{})
	go func() {
		running.Wait()
		close(finished)
	}()
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-finished:
			return
		case <-ticker.C:
		}
		if progress != nil {
			var total int64
			for _, w := range workers {
				total += w.done.Load()
			}
			progress(total)
		}
	}
}
