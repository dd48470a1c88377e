package admin

// In a cluster a bucket's routes run on its leader. Any other node checks the login and
// the rights, and passes the request on with its word for the user.

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
)

var (
	// errElsewhere says that a request has not run, and may be made again.
	errElsewhere = protocol.Errorf(protocol.StatusTryAgain, "the bucket's leader is changing; try again")
	errUnheard   = protocol.Errorf(protocol.StatusAmbiguous,
		"the bucket's leader did not answer, so the change may or may not have been made: read before you repeat it")
)

// unserved marks a refusal that a client may repeat as it is.
type unserved struct{ error }

func (u unserved) Unwrap() error { return u.error }

// atLeader runs a request here or there, once there is a leader. It reads the request
// before and sends the answer after, so a handover neither waits for a slow client nor cuts it off.
func (d *door) atLeader(c *call, handle func(*call) error) error {
	body, err := c.rawBody()
	if err != nil {
		return err
	}
	var answer heldAnswer
	err = d.seek(c, c.bucket, cluster.Failover, func(led *actors.Bucket) error {
		answer = heldAnswer{header: http.Header{}}
		here := *c
		here.w, here.Request = &answer, c.WithContext(c.Context())
		here.Body = io.NopCloser(bytes.NewReader(body))
		return here.gated(led, handle)
	}, func(to cluster.Route) (err error) {
		answer, err = d.forward(c, to, body)
		return err
	})
	if err == nil {
		answer.send(c.w)
	}
	return err
}

// streamAtLeader is for another node's request whose answer is too long to hold. Its
// handler must itself make sure that the tenure held when it read the data.
func (d *door) streamAtLeader(c *call, handle func(*call) error) error {
	return d.seek(c, c.bucket, cluster.Failover, func(led *actors.Bucket) error {
		here := *c
		return here.gated(led, handle)
	}, nil) // which is never passed on again
}

// seek calls here with the handle of this node's tenure, which it has entered, or else
// there. It does so again after errElsewhere.
func (d *door) seek(c *call, bucket *actors.Bucket, patience time.Duration, here func(*actors.Bucket) error, there func(cluster.Route) error) error {
	const pause = 10 * time.Millisecond
	if c.vouched && patience > 0 {
		patience = cluster.RouteGrace / 2 // so that the other node hears the refusal, and goes on looking
	}
	for deadline, first := time.Now().Add(patience), true; ; time.Sleep(pause) {
		to, err := d.Cluster.Route(c.Context(), bucket, time.Until(deadline), true)
		switch led := to.Here; {
		case c.vouched && led == nil:
			return errElsewhere
		case err != nil:
			return unserved{err}
		case led == nil:
			err = there(to)
		default:
			err = within(led, here)
		}
		if !errors.Is(err, errElsewhere) {
			return err
		}
		if first && !c.vouched { // it may have waited there for a transaction
			deadline, first = time.Now().Add(patience), false
		}
		if !time.Now().Before(deadline) || c.Context().Err() != nil {
			return unserved{err}
		}
	}
}

// within has a planned handover wait for some work.
func within(led *actors.Bucket, work func(*actors.Bucket) error) error {
	if !led.Enter() {
		return errElsewhere
	}
	defer led.Leave()
	if !led.Begin() {
		return errElsewhere
	}
	defer led.End()
	return work(led)
}

func (c *call) reads() bool { return c.Method == http.MethodGet || c.Method == http.MethodHead }

// gated runs a request in a tenure. Once that has ended no answer of its actors counts.
func (c *call) gated(led *actors.Bucket, handle func(*call) error) error {
	c.bucket = led
	err := c.whileOpen(handle)
	_, held := c.w.(*heldAnswer)
	switch deposed := led.Deposed() && (held || err != nil); {
	case deposed && !c.reads():
		return store.ErrDeposed
	case deposed, errors.Is(err, actorkit.ErrStopped):
		return errElsewhere
	}
	return err
}

// heldAnswer is one that has yet to be sent.
type heldAnswer struct {
	header http.Header
	code   int
	body   bytes.Buffer
}

func (a *heldAnswer) Header() http.Header         { return a.header }
func (a *heldAnswer) WriteHeader(code int)        { a.code = cmp.Or(a.code, code) }
func (a *heldAnswer) Write(b []byte) (int, error) { return a.body.Write(b) }

func (a *heldAnswer) send(w http.ResponseWriter) {
	maps.Copy(w.Header(), a.header)
	w.WriteHeader(cmp.Or(a.code, http.StatusOK))
	_, _ = a.body.WriteTo(w) // the client has gone
}

// A figure is something that only a bucket's leader knows, and any node shows.
type figure[T any] struct {
	name string
	look func(*call, *actors.Bucket) (T, error)
}

// route lets the other nodes ask for it.
func (f figure[T]) route(d *door) {
	d.route("GET "+peerPath+"{bucket}/"+f.name, peerVisitor, func(c *call) error { return c.answer(f.look(c, c.bucket)) })
}

// of returns a bucket's. It does not wait for a leader.
func (f figure[T]) of(d *door, c *call, bucket *actors.Bucket) (T, error) {
	return f.await(d, c, bucket, 0)
}

func (f figure[T]) await(d *door, c *call, bucket *actors.Bucket, patience time.Duration) (value T, err error) {
	here := func(b *actors.Bucket) (err error) {
		value, err = f.look(c, b)
		return err
	}
	if d.Cluster == nil {
		err = within(bucket, here)
		return value, err
	}
	err = d.seek(c, bucket, patience, here, func(to cluster.Route) error {
		body, err := d.fetch(c, to, bucket, f.name)
		if err != nil {
			return err
		}
		return errors.Join(json.NewDecoder(body).Decode(&value), body.Close())
	})
	return value, err
}
