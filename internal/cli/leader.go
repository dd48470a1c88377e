package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// outwaitFailover makes a request, and again for as long as the node says that it
// did not run for want of a leader. Only that refusal has the header Retry-After.
func (r *remote) outwaitFailover(request *http.Request) (*http.Response, error) {
	const pause = 100 * time.Millisecond
	for begun := time.Now(); ; {
		response, err := r.do(request)
		if err != nil || response.StatusCode != http.StatusServiceUnavailable || response.Header.Get("Retry-After") == "" ||
			time.Since(begun) >= wire.Patience || (request.Body != nil && request.GetBody == nil) {
			return response, err
		}
		_ = response.Body.Close() // it was only read from
		select {
		case <-time.After(pause):
		case <-request.Context().Done():
			return nil, context.Cause(request.Context())
		}
		if request = request.Clone(request.Context()); request.GetBody != nil {
			if request.Body, err = request.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

// binaryPort asks the daemon where its binary port is, and returns how to log in there.
func (r *remote) binaryPort(ctx context.Context) (wire.Options, error) {
	var config json.RawMessage
	if err := r.call(ctx, http.MethodGet, "/pools/default/b/"+url.PathEscape(r.bucket), &config); err != nil {
		return wire.Options{}, err
	}
	m, err := wire.ParseMap(config, r.base.Hostname(), r.tls != nil)
	if err != nil {
		return wire.Options{}, fmt.Errorf("%s: %w", r.addr, err)
	}
	if len(m.Nodes) == 0 {
		return wire.Options{}, fmt.Errorf("%s names no binary port for %s", r.addr, r.base.Scheme)
	}
	// The node that has just answered is the one that is known to be up.
	return wire.Options{Address: cmp.Or(m.This, m.Leader, m.Nodes[0]), TLS: r.tls, User: r.user, Password: r.password, Bucket: r.bucket}, nil
}

// leadersPort is binaryPort for connections that cannot follow a map.
func (r *remote) leadersPort(ctx context.Context) (wire.Options, error) {
	login, err := r.binaryPort(ctx)
	if err != nil {
		return login, err
	}
	route, asker := wire.NewRoute(login.Address), login
	defer route.Close()
	asker.Agent, asker.Features = "settee", []protocol.Feature{protocol.FeatureXError}
	conn, err := route.Dial(ctx, asker, new(wire.Search))
	if err != nil {
		return login, err
	}
	login.Address = conn.Node()
	return login, conn.Close()
}
