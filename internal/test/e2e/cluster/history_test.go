package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

// An op reads a register, writes it, or does both in a transaction. Each value is written once.
type op struct {
	key, value    string
	reads, writes bool
}

// outcome is what a client was told.
type outcome uint8

const (
	served outcome = iota
	// notRun ops are left out of the history, so one that did run shows as a value from nowhere.
	notRun
	// unknown ones stay open to the end.
	unknown
)

type result struct {
	outcome
	seen string
}

// A door runs ops in one of the ways that there are.
type door func(context.Context, op) result

type history struct {
	began  time.Time
	values atomic.Int64
	mu     sync.Mutex
	byKey  map[string][]porcupine.Operation
}

// patience is how long a client waits for a node that may be paused.
const patience = 4 * time.Second

// record runs a random op.
func (h *history) record(rng *rand.Rand, through door, inTxn bool) bool {
	const registers = 6
	o := op{key: fmt.Sprint("r", rng.IntN(registers)), writes: rng.IntN(2) == 0}
	if o.reads = inTxn || !o.writes; o.writes {
		o.value = fmt.Sprint(h.values.Add(1))
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	entry := porcupine.Operation{Input: o, Call: int64(time.Since(h.began))}
	r := through(ctx, o)
	if entry.Output, entry.Return = r, int64(time.Since(h.began)); r.outcome == unknown {
		entry.Return = math.MaxInt64
	}
	if r.outcome == served || r.outcome == unknown && o.writes {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.byKey[o.key] = append(h.byKey[o.key], entry)
	}
	return r.outcome == served
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		o, r := input.(op), output.(result)
		if o.reads && r.outcome == served && r.seen != state {
			return false, nil
		} else if o.writes {
			return true, o.value
		}
		return true, state
	},
}

func (h *history) check(t require.TestingT) (ops int) {
	for key, entries := range h.byKey {
		ops += len(entries)
		require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(register, entries, testbed.Timeout), "the history of %s", key)
	}
	return ops
}

func outcomeOf(err error) outcome {
	switch {
	case err == nil, errors.Is(err, client.ErrNotFound):
		return served
	case errors.Is(err, client.ErrAmbiguous):
		return unknown
	}
	return notRun
}

func clientDoor(db *client.Client) door {
	return func(ctx context.Context, o op) result {
		if o.writes {
			_, err := db.Collection("").Upsert(ctx, o.key, []byte(o.value), client.Durable())
			return result{outcome: outcomeOf(err)}
		}
		doc, err := db.Collection("").Get(ctx, o.key)
		return result{outcomeOf(err), string(doc.Value)}
	}
}

func txnDoor(db *client.Client) door {
	return func(ctx context.Context, o op) (r result) {
		r.outcome = outcomeOf(db.Transact(ctx, []client.Lock{client.KeyLock("", o.key)}, func(tx *client.Tx) error {
			doc, err := tx.Collection("").Get(ctx, o.key)
			if r.seen = string(doc.Value); outcomeOf(err) != served {
				return err
			} else if o.writes {
				_, err = tx.Collection("").Upsert(ctx, o.key, []byte(o.value))
				return err
			}
			return nil
		}))
		return r
	}
}

// memcachedDoor knows no map, and changes nodes as a balancer might.
func memcachedDoor(rng *rand.Rand, addresses []string) door {
	var conn *wire.Conn
	return func(ctx context.Context, o op) (r result) {
		if conn == nil {
			var err error
			if conn, err = wire.Dial(ctx, wire.Options{Address: addresses[rng.IntN(len(addresses))]}); err != nil {
				return result{outcome: notRun}
			}
		}
		request := &protocol.Packet{Opcode: protocol.OpGet, Key: []byte(o.key)}
		if o.writes {
			request.Opcode, request.Extras, request.Value, request.Frames = protocol.OpSet, make([]byte, 8), []byte(o.value), protocol.DurableFrame
		}
		deadline, _ := ctx.Deadline()
		err := errors.Join(conn.SetDeadline(deadline), conn.Send(request))
		reply, broken := conn.Receive()
		switch {
		case err != nil || broken != nil || reply.Status == protocol.StatusAmbiguous:
			r.outcome = unknown
		case reply.Status == protocol.StatusOK:
			r.seen = string(reply.Value)
		case reply.Status != protocol.StatusNotFound:
			r.outcome = notRun
		}
		if r.outcome != served || rng.IntN(100) == 0 {
			conn, _ = nil, conn.Close()
		}
		return r
	}
}

func httpDoor(rng *rand.Rand, addresses []string) door {
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	return func(ctx context.Context, o op) result {
		method, connected := http.MethodGet, atomic.Bool{}
		if o.writes {
			method = http.MethodPut
		}
		ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
		url := "http://" + addresses[rng.IntN(len(addresses))] + "/v1/buckets/default/collections/_default._default/documents/" + o.key
		request, _ := http.NewRequestWithContext(ctx, method, url, strings.NewReader(o.value))
		request.SetBasicAuth(testbed.User, testbed.Password)
		response, err := web.Do(request)
		if err != nil && !connected.Load() {
			return result{outcome: notRun}
		} else if err != nil {
			return result{outcome: unknown}
		}
		defer func() { _ = response.Body.Close() }()
		switch body, err := io.ReadAll(response.Body); {
		case err != nil || response.StatusCode == http.StatusInternalServerError:
			return result{outcome: unknown}
		case response.StatusCode < http.StatusMultipleChoices:
			return result{served, string(body)}
		case response.StatusCode == http.StatusNotFound && !strings.Contains(string(body), "no such bucket"):
			return result{outcome: served}
		}
		return result{outcome: notRun}
	}
}
