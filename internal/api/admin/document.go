package admin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func (d *door) routeDocuments() {
	const list = "/v1/buckets/{bucket}/collections/{collection}/documents"
	d.route("GET "+list, bucketVisitor, d.timed("scan", d.browse))
	// A wildcard of one segment would not match the key "/".
	d.route("GET "+list+"/{key...}", bucketVisitor, d.timed("get", getDocument))
	d.route("PUT "+list+"/{key...}", bucketVisitor, d.timed("set", putDocument))
	d.route("DELETE "+list+"/{key...}", bucketVisitor, d.timed("delete", deleteDocument))
}

var (
	errLocked  = protocol.Errorf(protocol.StatusLocked, "the document is locked by a client's get-and-lock; try again when that ends")
	errReplica = protocol.Errorf(protocol.StatusNotMyVBucket, "the bucket is a replica: write to its source, or run settee promote")
)

// documentCall is a request about one document, which the user may make.
type documentCall struct {
	*call
	conditions
	command kv.Command
	query   url.Values
}

// aboutDocument reads all of a request but its body. It takes only the named parameters.
func (c *call) aboutDocument(op kv.Op, parameters ...string) (*documentCall, error) {
	collection, err := c.collection(auth.RightsFor(op))
	if err != nil {
		return nil, err
	}
	if op.Writes() && c.bucket.Following() {
		return nil, errReplica
	}
	d := &documentCall{call: c, command: kv.Command{Op: op, Collection: collection.ID, Key: []byte(c.PathValue("key"))}}
	if err := kv.CheckKey(collection.ID, d.command.Key); err != nil {
		return nil, err
	}
	if d.query, err = url.ParseQuery(c.URL.RawQuery); err != nil {
		return nil, protocol.Invalidf("cannot read the query: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(d.query)) {
		if !slices.Contains(parameters, name) {
			return nil, protocol.Invalidf("%s takes no parameter %q; in a key, write ? as %%3F", c.Method, name)
		}
	}
	if op.Writes() {
		c.bucket.Metrics.Writes.Add(1)
	} else {
		c.bucket.Metrics.Reads.Add(1)
	}
	d.conditions, err = conditionsOf(c.Header)
	return d, err
}

// number returns a parameter, or otherwise if it is not given.
func (c *documentCall) number(name string, otherwise uint32) (uint32, error) {
	given := c.query[name]
	if len(given) == 0 {
		return otherwise, nil
	}
	n, err := strconv.ParseUint(given[0], 10, 32)
	if err != nil || len(given) > 1 {
		return 0, protocol.Invalidf("%s is %q; give it once, as a whole number from 0 to %d", name, given, uint32(math.MaxUint32))
	}
	return uint32(n), nil
}

func getDocument(call *call) error {
	c, err := call.aboutDocument(kv.Get)
	if err != nil {
		return err
	}
	c.command.Replica = c.bucket.Following()
	res := c.ask(c.command)
	if res.Err != nil && res.Err.Status == protocol.StatusNotMyVBucket { // as during a promotion
		c.command.Replica = !c.command.Replica
		res = c.ask(c.command)
	}
	if res.Err != nil {
		return c.refusal(res.Err)
	}
	if err := c.checkMatch(res.CAS); err != nil {
		return err
	}
	h := c.w.Header()
	h.Set("ETag", entityTag(res.CAS))
	if c.checkNoneMatch(res.CAS) != nil {
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	h.Set("Settee-Flags", strconv.FormatUint(uint64(res.Flags), 10))
	if res.Expiry != 0 {
		h.Set("Settee-Expiry", strconv.FormatUint(uint64(res.Expiry), 10))
	}
	h.Set("Content-Length", strconv.Itoa(len(res.Value)))
	if h.Set("Content-Type", "application/octet-stream"); res.Datatype&document.JSON != 0 {
		h.Set("Content-Type", "application/json")
	}
	// Any writer chooses these bytes, and they come from the console's origin. No
	// browser may guess another type for them, run them, or let another site load them.
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	_, _ = c.w.Write(res.Value) // the client has gone
	return nil
}

func putDocument(call *call) error {
	c, err := call.aboutDocument(kv.Set, "flags", "expiry", "xattrs")
	if err != nil {
		return err
	}
	cmd := &c.command
	if cmd.Value, err = c.value(); err != nil {
		return err
	}
	if _, err := c.collection(auth.RightsFor(kv.Set)); err != nil { // the value may have been slow to come
		return err
	}
	cmd.Datatype = kv.DatatypeOf(cmd.Value)
	if cmd.Flags, err = c.number("flags", document.FlagsOf(cmd.Value)); err != nil {
		return err
	}
	if cmd.Expiry, err = c.number("expiry", 0); err != nil {
		return err
	}
	if cmd.PreserveXattrs = c.query.Has("xattrs"); cmd.PreserveXattrs && !slices.Equal(c.query["xattrs"], []string{"keep"}) {
		return protocol.Invalidf("xattrs is %q; give it once, as keep, or leave it out", c.query["xattrs"])
	}
	res, err := c.write()
	if err != nil {
		return err
	}
	if c.w.Header().Set("ETag", entityTag(res.CAS)); res.Created {
		c.w.WriteHeader(http.StatusCreated)
	}
	return nil
}

// value returns the body as it is.
func (c *documentCall) value() ([]byte, error) {
	tooBig := protocol.Errorf(protocol.StatusTooBig, "the value has more than %d bytes, which is the limit", document.MaxValueSize)
	if c.Header.Get("Content-Range") != "" {
		return nil, protocol.Invalidf("a document is stored whole, so PUT takes no Content-Range")
	}
	if c.ContentLength > document.MaxValueSize {
		return nil, tooBig
	}
	var value bytes.Buffer
	if _, err := value.ReadFrom(io.LimitReader(c.Body, document.MaxValueSize+1)); err != nil {
		return nil, protocol.Invalidf("cannot read the request, so nothing was stored: %v", err)
	}
	if value.Len() > document.MaxValueSize {
		return nil, tooBig
	}
	return value.Bytes(), nil
}

func deleteDocument(call *call) error {
	c, err := call.aboutDocument(kv.Delete)
	if err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, c.Body) // until then, net/http does not notice a client that hangs up
	if _, err := c.write(); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

// write runs the command under the request's conditions. They are judged against
// one version, and the command applies to that alone, so a writer that comes
// between the two has them judged again.
func (c *documentCall) write() (*kv.Result, error) {
	for {
		cmd := c.command
		if c.conditional() {
			if err := c.narrow(&cmd); err != nil {
				return nil, err
			}
		}
		res := c.ask(cmd)
		if res.Err == nil {
			return res, nil
		}
		if overtaken := res.Err.Status == protocol.StatusExists || res.Err.Status == protocol.StatusNotFound; !overtaken || !c.conditional() {
			return nil, c.refusal(res.Err)
		}
		if c.Context().Err() != nil {
			return nil, messages.ErrHungUp
		}
	}
}

// narrow judges the conditions, and makes cmd fail unless they still hold.
func (c *documentCall) narrow(cmd *kv.Command) error {
	now := c.ask(kv.Command{Op: kv.GetMeta, Collection: cmd.Collection, Key: cmd.Key})
	switch live := now.Err == nil && now.State == document.Live; {
	case now.Err != nil && now.Err.Status != protocol.StatusNotFound:
		return c.refusal(now.Err)
	case !live && cmd.Op == kv.Delete:
		return c.refusal(kv.ErrNotFound)
	case !live:
		cmd.Op = kv.Add
		return c.checkMatch(0)
	case now.CAS == document.LockedCAS && !c.noneMatch.every:
		return errLocked
	case c.namesVersions():
		cmd.CAS = now.CAS
	case cmd.Op == kv.Set:
		cmd.Op = kv.Replace
	}
	if err := c.checkMatch(now.CAS); err != nil {
		return err
	}
	return c.checkNoneMatch(now.CAS)
}

// refusal puts into words those that come as a bare status.
func (c *documentCall) refusal(err *protocol.Error) error {
	switch {
	case errors.Is(err, kv.ErrNotFound):
		c.bucket.Metrics.Misses.Add(1)
		return protocol.Errorf(err.Status, "the document %q was not found in %s", c.command.Key, c.PathValue("collection"))
	case err.Status == protocol.StatusLocked:
		return errLocked
	}
	return err
}

// ask runs a command in its vbucket, and waits until any change is fsynced.
func (c *call) ask(cmd kv.Command) *kv.Result {
	w := waiter{c.Context(), make(chan struct{})}
	r := &messages.Request{Command: cmd, Durable: cmd.Op.Writes(), Caller: w, Client: w}
	c.bucket.VBuckets[c.bucket.VBuckets.Of(cmd.Key)].Send(r)
	<-w.done
	return &r.Result
}

// waiter is the messages.Caller and messages.Client of a request that is alone on
// its connection, and so has no order to keep and always has room.
type waiter struct {
	ctx  context.Context
	done chan struct{}
}

func (w waiter) Finished()      { close(w.done) }
func (w waiter) Gone() bool     { return w.ctx.Err() != nil }
func (waiter) Delayed()         {}
func (waiter) Fetching()        {}
func (waiter) Fenced() error    { return nil }
func (waiter) Room([]byte) bool { return true }
