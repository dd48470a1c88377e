package transactions

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

// Commits of all sizes share batches with one another and with plain writes.
func TestPowerLossAmidConcurrentTransfers(t *testing.T) {
	const tellers, opening = 6, 1000
	severalFlushers(t)
	n := testbed.Start(t)
	db := dial(t, n.KV)
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Timeout)
	defer cancel()
	for account := range accounts {
		collection, key := home(account)
		_, err := db.Collection(collection).Upsert(ctx, key, []byte(strconv.Itoa(opening)), client.Durable())
		require.NoError(t, err)
	}

	var acknowledged [tellers]atomic.Uint64
	var enough atomic.Bool
	var group errgroup.Group
	for id := range tellers {
		w := &teller{ctx: ctx, db: db, name: fmt.Sprint("teller-", id), random: rand.New(rand.NewPCG(uint64(id), 1))}
		group.Go(func() (err error) {
			for err == nil && !enough.Load() {
				from, to := w.pair()
				var receipt uint64
				err = w.transact([]client.Lock{client.KeyLock(home(from)), client.KeyLock(home(to)), client.KeyLock("", "receipt-"+w.name)}, func(tx *client.Tx) (err error) {
					have, fromErr := w.read(tx, from)
					other, toErr := w.read(tx, to)
					receipt, _, err = tx.Collection("").Increment(ctx, "receipt-"+w.name, 1)
					return errors.Join(fromErr, toErr, err, w.write(tx, from, have-1), w.write(tx, to, other+1))
				})
				if err == nil && !w.trace.reverted {
					acknowledged[id].Store(receipt)
					_, err = db.Collection("").Upsert(ctx, "plain-"+w.name, nil)
				}
			}
			return err
		})
	}
	defer func() {
		enough.Store(true)
		require.NoError(t, group.Wait())
	}()

	for round := range uint64(8) {
		spills := n.Default().Metrics.Spills.Load()
		testbed.Eventually(t, "a transaction spills", func() bool { return n.Default().Metrics.Spills.Load() > spills })
		var promised [tellers]uint64
		for id := range promised {
			promised[id] = acknowledged[id].Load()
		}
		survivor := crashed{disk: n.PowerLoss(int(round%3)*50, round)}.start(t)
		reader, total := dial(t, survivor.KV), 0
		for _, collection := range []string{carts, orders} {
			for _, text := range contents(t, reader, collection) {
				balance, err := strconv.Atoi(text)
				require.NoError(t, err)
				total += balance
			}
		}
		require.Equal(t, accounts*opening, total)
		receipts := contents(t, reader, "")
		for id, least := range promised {
			stored, _ := strconv.ParseUint(receipts[fmt.Sprint("receipt-teller-", id)], 10, 64) // zero if there is none
			require.GreaterOrEqual(t, stored, least)
		}
		awaitQuiet(t, survivor)
		requireExactCounts(t, survivor)
		survivor.Stop()
	}
}
