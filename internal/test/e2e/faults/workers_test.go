package faults

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/anishathalye/porcupine"
	"github.com/couchbase/gocb/v2"

	"github.com/settee/settee/client"
)

const (
	pairs = 3
	carts = "shop.carts"
)

// pairKey names keys so that the two of a pair are in different vbuckets.
func pairKey(pair, key int) string { return fmt.Sprintf("pair-%d-%d", pair, key) }

// recorder gathers the histories of one run of the daemon, by pair.
type recorder struct {
	clock, values *atomic.Int64

	mu        sync.Mutex
	histories [pairs][]porcupine.Operation
	answered  int
}

// record runs an operation, which fills in its result. One that fails is the
// last of its client, and counts only if it may have written.
func (r *recorder) record(pair int, c call, run func(*call) error) error {
	start := r.clock.Add(1)
	err := run(&c)
	end := r.clock.Add(1)
	if c.unanswered = err != nil; c.unanswered {
		end = math.MaxInt64 - 2
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil || c.wrote != 0 {
		r.histories[pair] = append(r.histories[pair], porcupine.Operation{Input: c, Call: start, Return: end})
	}
	if err == nil {
		r.answered++
	}
	return err
}

func (r *recorder) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.answered
}

func number(b []byte) int64 {
	n, err := strconv.ParseInt(string(b), 10, 64)
	if err != nil {
		return -1 // which no model allows
	}
	return n
}

func digits(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// ownStep does a random operation with settee's client.
func (r *recorder) ownStep(ctx context.Context, db *client.Client, rng *rand.Rand) error {
	pair, c, choice := rng.IntN(pairs), call{key: rng.IntN(2), durable: rng.IntN(4) == 0}, rng.IntN(100)
	if choice < 15 {
		c.action = transact
		return r.record(pair, c, func(c *call) error { return r.transact(ctx, db, pair, c, choice == 0) })
	}
	key, collection := pairKey(pair, c.key), db.Collection(carts)
	var opts []client.Option
	if c.durable {
		opts = append(opts, client.Durable())
	}
	if c.action = set; choice < 60 {
		c.action = get
		err := r.record(pair, c, func(got *call) error {
			doc, err := collection.Get(ctx, key)
			got.saw[c.key], opts = number(doc.Value), append(opts, client.WithCAS(doc.CAS))
			c.saw = got.saw
			return err
		})
		if err != nil || choice < 35 {
			return err
		}
		c.action = swap
	}
	c.wrote = r.values.Add(1)
	return r.record(pair, c, func(c *call) error {
		_, err := collection.Replace(ctx, key, digits(c.wrote), opts...)
		if c.refused = c.action == swap && errors.Is(err, client.ErrExists); c.refused {
			return nil
		}
		return err
	})
}

func (r *recorder) transact(ctx context.Context, db *client.Client, pair int, c *call, large bool) error {
	keys := []string{pairKey(pair, 0), pairKey(pair, 1)}
	padding := fmt.Sprint("padding-", pair)
	locks := []client.Lock{client.KeyLock(carts, keys[0]), client.KeyLock(carts, keys[1]), client.KeyLock(carts, padding)}
	return db.Transact(ctx, locks, func(tx *client.Tx) error {
		collection, value := tx.Collection(carts), r.values.Add(1)
		for i, key := range keys {
			doc, err := collection.Get(ctx, key)
			if err != nil {
				return err
			}
			c.saw[i] = number(doc.Value)
			if _, err := collection.Upsert(ctx, key, digits(value)); err != nil {
				return err
			}
			if large && i == 0 { // so that half of the change is on disk
				if _, err := collection.Upsert(ctx, padding, []byte(spillValue)); err != nil {
					return err
				}
			}
		}
		c.wrote = value
		return nil
	})
}

// sdkStep does a random operation with Couchbase's SDK.
func (r *recorder) sdkStep(ctx context.Context, collection *gocb.Collection, rng *rand.Rand) error {
	pair, key := rng.IntN(pairs), rng.IntN(2)
	if rng.IntN(2) == 0 {
		return r.record(pair, call{action: get, key: key}, func(c *call) error {
			result, err := collection.Get(pairKey(pair, key), &gocb.GetOptions{Context: ctx})
			if err != nil {
				return err
			}
			return result.Content(&c.saw[key])
		})
	}
	return r.record(pair, call{action: set, key: key, wrote: r.values.Add(1), durable: rng.IntN(2) == 0}, func(c *call) error {
		opts := &gocb.UpsertOptions{Context: ctx}
		if c.durable {
			opts.DurabilityLevel = gocb.DurabilityLevelMajority
		}
		_, err := collection.Upsert(pairKey(pair, key), c.wrote, opts)
		return err
	})
}
