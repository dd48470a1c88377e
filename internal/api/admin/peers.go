package admin

// What one node asks of another on a client's behalf. These requests come only on the
// cluster's own connections, whose other end has proved that it knows the secret.

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/protocol"
)

const (
	peerPath      = "/peer/buckets/"
	voucherHeader = "Settee-Voucher"
)

// peerVisitor is bucketVisitor for the routes that clients cannot reach.
var peerVisitor = access{bucket: bucketVisitor.bucket, or: bucketVisitor.or, peers: true}

type voucherKey struct{}

// ServePeer answers a request that another node has passed on.
func (h *Handler) ServePeer(w http.ResponseWriter, r *http.Request) {
	var v auth.Voucher
	text, err := base64.StdEncoding.DecodeString(r.Header.Get(voucherHeader))
	if err != nil || json.Unmarshal(text, &v) != nil || v.User == nil {
		refuse(w, r, protocol.Invalidf("a request from another node must say whose it is"))
		return
	}
	r = r.WithContext(context.WithValue(r.Context(), voucherKey{}, h.door.Users.Honour(v)))
	r.RemoteAddr = v.Peer
	h.door.find(w, r)
}

// newPeerTransport takes a node's name for the host of a URL.
func newPeerTransport(c *cluster.Cluster) *http.Transport {
	const idlePerNode = 64
	return &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			node, _, _ := net.SplitHostPort(address) // it always has a port
			return c.Dial(ctx, node, transport.Web)
		},
		MaxIdleConnsPerHost: idlePerNode, IdleConnTimeout: 30 * time.Second, DisableCompression: true,
	}
}

// send makes a request of the leader. It fails with errElsewhere only if that can do no harm again.
func (d *door) send(c *call, to cluster.Route, r *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancel(c.Context())
	unwatch := context.AfterFunc(to.Holds, func() { time.AfterFunc(cluster.RouteGrace, cancel) })
	finish := func() { unwatch(); cancel() }
	voucher, _ := json.Marshal(c.user.Voucher(c.RemoteAddr)) // plain values always marshal
	r.Header.Set(voucherHeader, base64.StdEncoding.EncodeToString(voucher))
	r.URL.Scheme, r.URL.Host = "http", to.Node

	var connected atomic.Bool
	response, err := d.peers.RoundTrip(r.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})))
	switch {
	case err == nil && response.StatusCode != http.StatusMisdirectedRequest:
		response.Body = finishingBody{response.Body, finish}
		return response, nil
	case err == nil:
		_ = response.Body.Close() // it says no more
	case connected.Load() && r.Method != http.MethodGet && r.Method != http.MethodHead:
		finish()
		return nil, errUnheard
	}
	finish()
	return nil, errElsewhere
}

type finishingBody struct {
	io.ReadCloser
	finish func()
}

func (b finishingBody) Close() error {
	defer b.finish()
	return b.ReadCloser.Close()
}

// forward has the leader answer a client's request.
func (d *door) forward(c *call, to cluster.Route, body []byte) (answer heldAnswer, err error) {
	r := &http.Request{Method: c.Method, URL: new(*c.URL), Host: c.Host, Header: c.Header.Clone(), ContentLength: int64(len(body))}
	if len(body) > 0 {
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	// With the last two, net/http would send a change again by itself.
	for _, name := range []string{"Authorization", "Connection", "Expect", "Upgrade", "Idempotency-Key", "X-Idempotency-Key"} {
		r.Header.Del(name)
	}
	response, err := d.send(c, to, r)
	if err != nil {
		return answer, err
	}
	defer func() { _ = response.Body.Close() }() // it was only read from
	answer.header, answer.code = response.Header, response.StatusCode
	switch _, err := answer.body.ReadFrom(response.Body); {
	case err == nil:
		return answer, nil
	case c.reads():
		return answer, errElsewhere
	}
	return answer, errUnheard
}

// fetch returns the body of a leader's answer on one of the peers' routes. Close it.
func (d *door) fetch(c *call, to cluster.Route, bucket *actors.Bucket, name string) (io.ReadCloser, error) {
	response, err := d.send(c, to, &http.Request{Method: http.MethodGet, URL: &url.URL{Path: peerPath + bucket.Name + "/" + name}, Header: http.Header{}})
	if err != nil {
		return nil, err
	} else if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	var refusal struct{ Error string }
	err = errors.Join(json.NewDecoder(response.Body).Decode(&refusal), response.Body.Close())
	return nil, cmp.Or[error](err, protocol.Errorf(protocol.StatusTryAgain, "the node %q, which leads the bucket %q, says: %s", to.Node, bucket.Name, refusal.Error))
}
