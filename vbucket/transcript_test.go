package vbucket

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// TestTranscripts steps a vbucket by hand. Each line of a script is one message,
// and the output is all that the vbucket says and sends:
//
//	get KEY, set KEY VALUE [durable] [ttl=N], delete KEY     KEY may be ID:KEY
//	create NAME, drop NAME, flush NAME                        change the manifest
//	close, commit, fetch                                      the flusher's and a fetcher's turns
//	fence KEY [shared], unfence, reap KEY SEQNO
//	begin OWNER LOCK..., end OWNER                            LOCK is r:KEY, w:KEY, r:FROM-TO or w:FROM-TO
//	pause, resume, wait DURATION, backlog BYTES, disk-full, restart, status
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		h := newHarness(t)
		datadriven.RunTest(t, path, func(_ *testing.T, d *datadriven.TestData) string {
			h.out.Reset()
			for line := range strings.Lines(d.Input) {
				h.step(strings.Fields(line))
			}
			return h.out.String()
		})
	})
}

func (h *harness) step(words []string) {
	switch verb, args := words[0], words[1:]; verb {
	case "get", "set", "delete", "reap":
		h.vb.submit(h.request(verb, args))
	case "create":
		h.edit(collections.CreateCollection(collections.DefaultName, args[0], collections.TTL{}))
	case "drop":
		h.edit(collections.DropCollection(collections.DefaultName, args[0]))
	case "flush":
		h.edit(collections.FlushCollection(collections.DefaultName, args[0]))
	case "close":
		h.closeCheckpoint()
	case "commit":
		h.commit()
	case "fetch":
		h.fetch()
	case "fence":
		lock := document.Lock{Kind: document.LockKeys, Exclusive: len(args) == 1, Span: document.Span{Start: args[0], End: args[0] + "\x00"}}
		h.vb.fence(&messages.Fence{Owner: 1, Keys: []document.Lock{lock}})
	case "begin":
		h.begin(document.TxnID(h.number(args[0])), args[1:]...)
	case "end":
		h.end(document.TxnID(h.number(args[0])))
	case "unfence":
		h.vb.unfence(&messages.Unfence{Owner: 1})
	case "pause":
		h.vb.pause(func(error) { h.say("the pause is synced") })
	case "resume":
		h.vb.endPause()
	case "wait":
		d, err := time.ParseDuration(args[0])
		require.NoError(h.t, err)
		h.vb.now = h.vb.now.Add(d)
		h.vb.refuseOverdue()
	case "backlog":
		h.env.Backlog.Store(int64(h.number(args[0])))
	case "disk-full":
		h.env.Disk.Check()
	case "restart":
		h.start()
	case "status":
		s := h.vb.inspect(&messages.Inspect{})
		h.say("high=%d persisted=%d purge=%d items=%d bytes=%d tombstones=%d dirty=%d parked=%d dropped=%d",
			s.High, s.Persisted, s.Purge, s.Items, s.Bytes, s.Tombstones, s.Dirty, s.Parked, s.Dropped)
	default:
		h.t.Fatalf("there is no step %q", verb)
	}
}

func (h *harness) number(s string) int {
	n, err := strconv.Atoi(s)
	require.NoError(h.t, err)
	return n
}

func (h *harness) request(verb string, args []string) *messages.Request {
	r := &messages.Request{Command: kv.Command{Op: map[string]kv.Op{"set": kv.Set, "delete": kv.Delete}[verb], Key: []byte(args[0])}}
	r.Caller = caller{h, r, verb + " " + args[0]}
	if id, name, ok := strings.Cut(args[0], ":"); ok {
		r.Collection, r.Key = document.CollectionID(h.number(id)), []byte(name)
	}
	for _, arg := range args[1:] {
		switch ttl, expires := strings.CutPrefix(arg, "ttl="); {
		case verb == "reap":
			r.Reap = document.Seqno(h.number(arg))
		case arg == "durable":
			r.Durable = true
		case expires:
			r.Expiry = uint32(h.number(ttl))
		default:
			r.Value = []byte(arg)
		}
	}
	return r
}

type caller struct {
	h    *harness
	r    *messages.Request
	name string
}

func (c caller) Delayed() {}

func (c caller) Finished() {
	switch res := &c.r.Result; {
	case res.Err != nil:
		c.h.say("%s: %#02x %v", c.name, uint16(res.Err.Status), res.Err)
	case res.Changed:
		c.h.say("%s: seqno %d", c.name, res.Seqno)
	case c.r.Reap != 0:
		c.h.say("%s: done", c.name)
	default:
		c.h.say("%s: %s", c.name, res.Value)
	}
}

func (h *harness) edit(edit collections.Edit) {
	u, err := collections.Plan(h.manifest, edit, collections.Limits{Scopes: 10, Collections: 10})
	require.NoError(h.t, err)
	h.manifest = u.To
	h.vb.follow(u)
	h.vb.afterSync(func(err error) {
		require.NoError(h.t, err)
		h.say("manifest %s is synced", u.To.UID)
	})
}

func (h *harness) closeCheckpoint() {
	flush, err := actorkit.Ask(address(func(m actorkit.Message) { h.vb.closeCheckpoint(m.(*messages.CloseCheckpoint)) }), &messages.CloseCheckpoint{})
	require.NoError(h.t, err)
	if flush == nil {
		h.say("no checkpoint")
		return
	}
	h.closed = flush.Checkpoint
	h.closed.Writes = store.SortWrites(h.closed.Writes)
	var writes []string
	for _, w := range h.closed.Writes {
		text := fmt.Sprintf("%d %s%s", w.Seqno, w.Key, [...]string{" removed", "=" + string(w.Value), " deleted", " expired"}[w.State])
		if w.Collection == document.SystemCollection {
			e, err := collections.EventOf(&w.Item)
			require.NoError(h.t, err)
			text = fmt.Sprintf("%d %s %s", e.Seqno, [...]string{"begin", "end"}[e.Kind], e.Collection.ID)
		}
		writes = append(writes, text)
	}
	h.say("checkpoint: %s", strings.Join(writes, ", "))
}
