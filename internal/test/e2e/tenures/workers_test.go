package tenures

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/watch"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/storage/undo"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	carts, orders = "shop.carts", "shop.orders"
	routes        = "/v1/buckets/default"
	collections   = "/pools/default/buckets/default/scopes/shop/collections"
	pageCount     = 3
)

func (w *world) startWorkers() {
	w.run("counter", w.counter())
	w.run("pages", w.writePages)
	w.run("view", func(ctx context.Context) (bool, error) {
		pages, err := w.pages(ctx)
		if err != nil {
			return false, nil //nolint:nilerr // the tenure's end has ended it
		}
		return true, whole(pages)
	})
	w.run("expiring", func(ctx context.Context) (bool, error) {
		_, err := w.db.Collection(orders).Upsert(ctx, fmt.Sprint("e", rand.IntN(1000)), []byte("1"), client.WithTTL(1e9))
		return err == nil, nil
	})
	w.run("memcached", w.memcached)
	w.run("watch", w.watch)
	w.run("collections", w.requests(
		"POST "+collections+" name=brief", "PUT "+routes+"/collections/shop.brief/documents/k 1",
		"POST "+collections+"/brief/flush", "DELETE "+collections+"/brief", "POST "+routes+"/compact"))
	w.run("operator", w.requests(
		"GET /metrics", "GET /v1/status", "GET /v1/backup", "GET "+routes+"/txns", "GET "+routes+"/collections",
		"GET "+routes+"/collections/shop.orders/documents?limit=1&snapshot=new"))
}

// counter holds durable increments against what its client was told.
func (w *world) counter() func(context.Context) (bool, error) {
	var least, most uint64
	return func(ctx context.Context) (bool, error) {
		n, _, err := w.db.Collection(carts).Increment(ctx, "n", 1, client.Durable())
		switch {
		case errors.Is(err, client.ErrAmbiguous):
			most++
		case err == nil && (n <= least || n > most+1):
			return false, fmt.Errorf("the counter was from %d to %d, and one more is %d", least, most, n)
		case err == nil:
			least, most = n, most+1
		}
		return err == nil, nil
	}
}

// writePages spills a transaction under a range lock, and commits or reverts it.
func (w *world) writePages(ctx context.Context) (bool, error) {
	page := []byte(fmt.Sprint(rand.Uint64(), strings.Repeat(" ", undo.Threshold/2)))
	return w.db.Transact(ctx, []client.Lock{client.RangeLock(orders, "p", "q")}, func(tx *client.Tx) (err error) {
		for i := 0; i < pageCount && err == nil; i++ {
			_, err = tx.Collection(orders).Upsert(ctx, fmt.Sprint("p", i), page)
		}
		if rand.IntN(3) == 0 {
			return context.Canceled
		}
		return err
	}) == nil, nil
}

// pages returns which transaction has written each.
func (w *world) pages(ctx context.Context) (map[string]string, error) {
	pages := map[string]string{}
	for doc, err := range w.db.Scan(ctx, orders, "p", "q") {
		if err != nil {
			return nil, err
		}
		pages[doc.Key] = strings.TrimSpace(string(doc.Value))
	}
	return pages, nil
}

func whole(pages map[string]string) error {
	if len(pages) > 0 && (len(pages) != pageCount || pages["p0"] != pages["p1"] || pages["p0"] != pages["p2"]) {
		return fmt.Errorf("half a transaction shows: %v", pages)
	}
	return nil
}

// memcached sends a pipeline to any node. Each command must get an answer, unless that node stops.
func (w *world) memcached(ctx context.Context) (bool, error) {
	const commands = 50
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", w.kv[rand.IntN(len(w.kv))])
	if err != nil {
		return false, nil //nolint:nilerr // the node is restarting
	}
	defer func() { _ = conn.Close() }()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	_, _ = io.WriteString(conn, strings.Repeat("set k 0 0 1\r\n1\r\n", commands)) // or the read fails too
	stored, in := 0, bufio.NewScanner(conn)
	for i := 0; i < commands && in.Scan(); i++ {
		if in.Text() == "STORED" {
			stored++
		} else if !strings.HasPrefix(in.Text(), "SERVER_ERROR") {
			return false, fmt.Errorf("a set was answered with %q", in.Text())
		}
	}
	return stored == commands, nil
}

// forward is a watch's sink that refuses a rollback.
type forward struct{ rolledBack bool }

func (f *forward) Event(e *watch.Event) error {
	f.rolledBack = f.rolledBack || e.Kind == watch.Rollback
	return nil
}

func (*forward) Reached(*watch.Position) error { return nil }
func (*forward) Pause() error                  { return nil }

func (w *world) watch(ctx context.Context) (bool, error) {
	var sink forward
	login := wire.Options{Address: strings.Join(w.kv, ","), User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket}
	err := watch.Run(ctx, watch.Options{Login: login, Once: true}, &sink)
	if sink.rolledBack {
		return false, errors.New("a stream was rolled back")
	}
	return err == nil, nil
}

// requests returns a worker that makes each in turn. One is a method, a path and perhaps a body.
func (w *world) requests(list ...string) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		served := true
		for _, text := range list {
			words := append(strings.Fields(text), "")
			status, body := w.request(ctx, words[0], words[1], words[2])
			// What was lost or made unawares may be missing or there already.
			if served = served && status/100 == 2; status/100 != 2 && !slices.Contains([]int{0, 404, 503}, status) &&
				!strings.Contains(body, "may or may not") && !strings.Contains(body, "already exists") {
				return false, errors.New(text + " was answered with " + strconv.Itoa(status) + " " + body)
			}
		}
		return served, nil
	}
}

// request asks any node. The status is zero if that has not answered.
func (w *world) request(ctx context.Context, method, path, body string) (int, string) {
	r, _ := http.NewRequestWithContext(ctx, method, "http://"+w.http[rand.IntN(len(w.http))]+path, strings.NewReader(body)) // all are well formed
	r.SetBasicAuth(testbed.User, testbed.Password)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return 0, ""
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, ""
	}
	return response.StatusCode, string(answer)
}
