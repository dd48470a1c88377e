package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"time"

	"github.com/settee/settee/client"
)

func Example() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.Options{Address: address, User: "admin", Password: "settee"})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Close() }()

	carts := c.Collection("shop.carts")
	cas, err := carts.Upsert(ctx, "ada", []byte(`{"items":1}`), client.WithTTL(time.Hour))
	if err != nil {
		log.Fatal(err)
	}
	// The first replace changes the CAS, so the second is refused.
	for range 2 {
		_, err = carts.Replace(ctx, "ada", []byte(`{"items":2}`), client.WithCAS(cas), client.Durable())
		fmt.Println("stale:", errors.Is(err, client.ErrExists))
	}
	doc, err := carts.Get(ctx, "ada")
	fmt.Println(string(doc.Value), err)
	// Output:
	// stale: false
	// stale: true
	// {"items":2} <nil>
}

// A cart becomes an order. Nobody ever sees both, or neither.
func ExampleClient_Transact() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.Options{Address: address})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	if _, err := c.Collection("shop.carts").Upsert(ctx, "c1", []byte(`{"total":12}`)); err != nil {
		log.Fatal(err)
	}

	locks := []client.Lock{client.KeyLock("shop.carts", "c1"), client.KeyLock("shop.orders", "o1")}
	checkOut := func(tx *client.Tx) error {
		cart, err := tx.Collection("shop.carts").Get(ctx, "c1")
		if err != nil {
			return err
		}
		if _, err := tx.Collection("shop.orders").Upsert(ctx, "o1", cart.Value); err != nil {
			return err
		}
		return tx.Collection("shop.carts").Remove(ctx, "c1")
	}
	fmt.Println(c.Transact(ctx, locks, checkOut))
	fmt.Println(c.Transact(ctx, locks, checkOut))
	// Output:
	// <nil>
	// not found
}

// A range is replaced as a whole.
func ExampleTx_Scan() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute) // the transaction's timeout
	defer cancel()
	c, err := client.Dial(ctx, client.Options{Address: address})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Close() }()

	var prices []client.Document
	for i := range 3 {
		prices = append(prices, client.Document{Key: "price/" + strconv.Itoa(i), Value: []byte(strconv.Itoa(10 * i))})
	}
	const start, end = "price/", "price0" // '0' follows '/'
	err = c.Transact(ctx, []client.Lock{client.RangeLock("", start, end)}, func(tx *client.Tx) error {
		if _, err := tx.DeleteRange(ctx, "", start, end); err != nil {
			return err
		}
		if err := tx.Collection("").UpsertAll(ctx, prices); err != nil {
			return err
		}
		for doc, err := range tx.Scan(ctx, "", start, end) {
			if err != nil {
				return err
			}
			fmt.Println(doc.Key, string(doc.Value))
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// price/0 0
	// price/1 10
	// price/2 20
	// <nil>
}
