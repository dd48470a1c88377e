package cluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/settee/settee/client"
)

// The ledger is the collection of orders. Its accounts always add up to zero, and its
// pages, which are large enough to spill, always name the same transaction.
const accounts, pages = 8, 3

func transfer(db *client.Client, rng *rand.Rand) outcome {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	from, amount, spills, reverts := rng.IntN(accounts), rng.IntN(100), rng.IntN(10) == 0, rng.IntN(5) == 0
	changes := map[string]int{fmt.Sprint("a", from): -amount, fmt.Sprint("a", (from+1+rng.IntN(accounts-1))%accounts): amount}
	page := []byte(fmt.Sprint(rng.Uint64(), " ", spillValue[:len(spillValue)/2]))
	return outcomeOf(db.Transact(ctx, []client.Lock{client.RangeLock(orders, "", "")}, func(tx *client.Tx) error {
		ledger := tx.Collection(orders)
		for key, change := range changes {
			doc, err := ledger.Get(ctx, key)
			if outcomeOf(err) != served {
				return err
			}
			balance, _ := strconv.Atoi(string(doc.Value)) // or it is new
			if _, err := ledger.Upsert(ctx, key, []byte(strconv.Itoa(balance+change))); err != nil {
				return err
			}
		}
		for i := 0; spills && i < pages; i++ {
			if _, err := ledger.Upsert(ctx, fmt.Sprint("p", i), page); err != nil {
				return err
			}
		}
		if reverts {
			return context.Canceled
		}
		return nil
	}))
}

// audit says what is wrong with a whole ledger.
func audit(ledger map[string]string) error {
	sum, authors := 0, map[string]int{}
	for key, value := range ledger {
		if author, _, isPage := strings.Cut(value, " "); isPage {
			authors[author]++
		} else if balance, err := strconv.Atoi(value); err != nil {
			return fmt.Errorf("the account %s has %q", key, value)
		} else {
			sum += balance
		}
	}
	for _, count := range authors {
		if count != pages {
			return fmt.Errorf("half a transaction shows: the pages are of %v", authors)
		}
	}
	if sum != 0 {
		return fmt.Errorf("half a transaction shows: the accounts add up to %d", sum)
	}
	return nil
}

// view audits a snapshot, if one can be had.
func view(db *client.Client) (bool, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	ledger := map[string]string{}
	for doc, err := range db.Scan(ctx, orders, "", "") {
		if err != nil {
			return false, nil //nolint:nilerr // a failover has ended it
		}
		ledger[doc.Key] = string(doc.Value)
	}
	return true, audit(ledger)
}

// counter holds durable increments against what its client was told, which shows one that is applied twice.
type counter struct{ least, most uint64 }

func (c *counter) increment(db *client.Client) (bool, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	n, _, err := db.Collection(carts).Increment(ctx, "counter", 1, client.Durable())
	switch outcomeOf(err) {
	case unknown:
		c.most++
	case served:
		if n <= c.least || n > c.most+1 {
			return false, fmt.Errorf("the counter was from %d to %d, and one more is %d", c.least, c.most, n)
		}
		c.least, c.most = n, c.most+1
	case notRun:
	}
	return err == nil, nil
}
