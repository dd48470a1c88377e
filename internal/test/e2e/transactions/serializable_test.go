package transactions

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

// A history is strictly serializable exactly when it is linearizable with the
// whole bank as one object, and each transaction as one operation on it.

const (
	accounts = 6
	closed   = -1 // the balance of an account that has no document
)

type bank [accounts]int

// access is one read or write of an account, with the balance seen or stored.
type access struct {
	writes           bool
	account, balance int
}

// trace is what one transaction or plain command did, in order.
type trace struct {
	accesses []access
	reverted bool
}

var bankModel = porcupine.Model{
	Init: func() any { return bank(slices.Repeat([]int{closed}, accounts)) },
	Step: func(state, input, _ any) (bool, any) {
		b, t := state.(bank), input.(trace)
		for _, a := range t.accesses {
			if a.writes {
				b[a.account] = a.balance
			} else if b[a.account] != a.balance {
				return false, state
			}
		}
		if t.reverted {
			return true, state
		}
		return true, b
	},
}

// home spreads the accounts over two collections.
func home(account int) (collection, key string) {
	return []string{carts, orders}[account%2], "account-" + strconv.Itoa(account)
}

// teller does random work on one connection, and notes what it sees.
type teller struct {
	ctx    context.Context
	db     *client.Client
	name   string
	random *rand.Rand
	trace  trace
}

// documentCalls is a client or a transaction.
type documentCalls interface {
	Collection(name string) client.Collection
}

func (t *teller) note(writes bool, account, balance int) {
	t.trace.accesses = append(t.trace.accesses, access{writes, account, balance})
}

func (t *teller) read(through documentCalls, account int) (balance int, err error) {
	collection, key := home(account)
	doc, err := through.Collection(collection).Get(t.ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		balance, err = closed, nil
	} else if err == nil {
		balance, err = strconv.Atoi(string(doc.Value))
	}
	t.note(false, account, balance)
	return balance, err
}

func (t *teller) write(through documentCalls, account, balance int) error {
	collection, key := home(account)
	_, err := through.Collection(collection).Upsert(t.ctx, key, []byte(strconv.Itoa(balance)))
	t.note(true, account, balance)
	return err
}

// transact runs work, and then by chance spills it, and by chance reverts it.
func (t *teller) transact(locks []client.Lock, work func(*client.Tx) error) error {
	spills, reverts := t.random.IntN(12) == 0, t.random.IntN(4) == 0
	err := t.db.Transact(t.ctx, append(locks, client.KeyLock("", t.name)), func(tx *client.Tx) error {
		if err := work(tx); err != nil {
			return err
		}
		if spills {
			if _, err := tx.Collection("").Upsert(t.ctx, t.name, []byte(ballast)); err != nil {
				return err
			}
		}
		if reverts {
			return errChangedMind
		}
		return nil
	})
	if t.trace.reverted = errors.Is(err, errChangedMind); t.trace.reverted {
		return nil
	}
	return err
}

func (t *teller) pair() (a, b int) {
	order := t.random.Perm(accounts)
	return order[0], order[1]
}

func (t *teller) transfer() error {
	from, to := t.pair()
	return t.transact([]client.Lock{client.KeyLock(home(from)), client.KeyLock(home(to))}, func(tx *client.Tx) error {
		have, fromErr := t.read(tx, from)
		other, toErr := t.read(tx, to)
		if err := errors.Join(fromErr, toErr); err != nil || have <= 0 {
			return err
		}
		amount := 1 + t.random.IntN(have)
		return errors.Join(t.write(tx, from, have-amount), t.write(tx, to, max(other, 0)+amount))
	})
}

// match writes one account from another that it only shares.
func (t *teller) match() error {
	from, to := t.pair()
	return t.transact([]client.Lock{client.KeyLock(home(from)).Shared(), client.KeyLock(home(to))}, func(tx *client.Tx) error {
		balance, err := t.read(tx, from)
		return errors.Join(err, t.write(tx, to, balance+2))
	})
}

// list scans the collection of the accounts from first on, and notes the missing ones too.
func (t *teller) list(tx *client.Tx, first int) error {
	collection, _ := home(first)
	found := map[string]string{}
	for doc, err := range tx.Scan(t.ctx, collection, "", "") {
		if err != nil {
			return err
		}
		found[doc.Key] = string(doc.Value)
	}
	for account := first; account < accounts; account += 2 {
		_, key := home(account)
		balance, err := strconv.Atoi(found[key])
		if err != nil {
			balance = closed
		}
		t.note(false, account, balance)
	}
	return nil
}

func (t *teller) audit() error {
	return t.transact([]client.Lock{wholeShop[0].Shared(), wholeShop[1].Shared()}, func(tx *client.Tx) error {
		return errors.Join(t.list(tx, 0), t.list(tx, 1))
	})
}

// closeAll deletes the accounts of one collection, and opens one of them again.
func (t *teller) closeAll() error {
	first := t.random.IntN(2)
	return t.transact([]client.Lock{wholeShop[first]}, func(tx *client.Tx) error {
		collection, _ := home(first)
		listErr := t.list(tx, first)
		_, err := tx.DeleteRange(t.ctx, collection, "", "")
		for account := first; account < accounts; account += 2 {
			t.note(true, account, closed)
		}
		return errors.Join(listErr, err, t.write(tx, first, t.random.IntN(1e9)), t.list(tx, first))
	})
}

func (t *teller) plainRead() error {
	_, err := t.read(t.db, t.random.IntN(accounts))
	return err
}

func (t *teller) plainWrite() error {
	return t.write(t.db, t.random.IntN(accounts), t.random.IntN(1e9))
}

func (t *teller) plainRemove() error {
	account := t.random.IntN(accounts)
	collection, key := home(account)
	err := t.db.Collection(collection).Remove(t.ctx, key)
	if t.note(err == nil, account, closed); errors.Is(err, client.ErrNotFound) {
		return nil
	}
	return err
}

// severalFlushers makes the next daemon start four, as on a larger machine, so
// that commits meet checkpoints that other flushers are storing.
func severalFlushers(t *testing.T) {
	previous := runtime.GOMAXPROCS(8)
	t.Cleanup(func() { runtime.GOMAXPROCS(previous) })
}

func recordHistory(t *testing.T, n *testbed.Node, tellers, each int) []porcupine.Operation {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Timeout)
	defer cancel()
	db, history := dial(t, n.KV), make([]porcupine.Operation, tellers*each)
	var clock atomic.Int64
	var group errgroup.Group
	for id := range tellers {
		w := &teller{ctx: ctx, db: db, name: fmt.Sprint("teller-", id), random: rand.New(rand.NewPCG(uint64(id), 0))}
		mix := []func() error{w.transfer, w.transfer, w.transfer, w.transfer, w.match, w.audit, w.closeAll, w.plainRead}
		if id%2 == 1 {
			mix = []func() error{w.plainRead, w.plainRead, w.plainRead, w.plainRead, w.plainWrite, w.plainWrite, w.plainRemove, w.transfer}
		}
		group.Go(func() error {
			for i := range each {
				w.trace = trace{}
				call := clock.Add(1)
				if err := mix[w.random.IntN(len(mix))](); err != nil {
					return err
				}
				history[id*each+i] = porcupine.Operation{ClientId: id, Input: w.trace, Call: call, Return: clock.Add(1)}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	return history
}

func TestStrictlySerializable(t *testing.T) {
	severalFlushers(t)
	n, each := testbed.Start(t), 150
	if testing.Short() {
		each = 60
	}
	history := recordHistory(t, n, 8, each)
	require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(bankModel, history, testbed.Timeout))
	c := connect(n)
	for _, name := range []string{"commits", "reverts", "spills"} {
		require.Positive(t, stat(t, c, name), name)
	}
	awaitQuiet(t, n)
	requireExactCounts(t, n)
}

func TestTheBankModelRefusesAnomalies(t *testing.T) {
	at := func(call, end int64, reverted bool, accesses ...access) porcupine.Operation {
		return porcupine.Operation{Call: call, Return: end, Input: trace{accesses, reverted}}
	}
	writeBoth := []access{{true, 0, 1}, {true, 1, 1}}
	for name, history := range map[string][]porcupine.Operation{
		"dirty read":      {at(0, 9, true, writeBoth...), at(1, 2, false, access{false, 0, 1})},
		"half a transfer": {at(0, 9, false, writeBoth...), at(1, 2, false, access{false, 0, 1}), at(3, 4, false, access{false, 1, closed})},
		"stale read":      {at(0, 1, false, writeBoth...), at(2, 3, false, access{false, 0, closed})},
		"write skew": {
			at(0, 9, false, access{false, 0, closed}, access{true, 1, 1}), at(0, 9, false, access{false, 1, closed}, access{true, 0, 1}),
		},
	} {
		require.False(t, porcupine.CheckOperations(bankModel, history), name)
	}
}
