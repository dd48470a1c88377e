package admin

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/settee/settee/internal/model/protocol"
)

// find hands a request to its route. Couchbase's clients end some paths with a
// slash, and do not follow a redirect.
func (d *door) find(w http.ResponseWriter, r *http.Request) {
	path := r.URL.EscapedPath()
	if strings.HasPrefix(path, "/pools/") && strings.HasSuffix(path, "/") {
		r = r.Clone(r.Context())
		r.URL.Path, r.URL.RawPath = strings.TrimSuffix(r.URL.Path, "/"), strings.TrimSuffix(r.URL.RawPath, "/")
	}
	_, pattern := d.mux.Handler(r)
	switch {
	case isOurs(r) && untidyKey.MatchString(path):
		refuse(w, r, protocol.Invalidf("percent-encode the key: / as %%2F, and a key of dots alone as %%2E"))
	case pattern != "":
		d.mux.ServeHTTP(w, r)
	case isOurs(r):
		d.refuseUnrouted(w, r)
	default:
		d.mux.ServeHTTP(oneLine{w}, r)
	}
}

// untidyKey matches a document's path that the mux would redirect to a tidier one,
// which is another document's.
var untidyKey = regexp.MustCompile(`^/v1/buckets/[^/]+/collections/[^/]+/documents(/.*)?(//|/\.\.?(/|$))`)

// refuseUnrouted says in JSON what the mux would say in text.
func (d *door) refuseUnrouted(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodDelete, http.MethodGet, http.MethodHead, http.MethodPatch, http.MethodPost, http.MethodPut} {
		if _, pattern := d.mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		refuse(w, r, protocol.Errorf(protocol.StatusNotFound, "there is no route %s; /v1/openapi.json lists those there are", r.URL.EscapedPath()))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	refuseWith(w, r, http.StatusMethodNotAllowed, protocol.CodeUsage.Mark(fmt.Errorf("this route takes %s, not %s", w.Header().Get("Allow"), r.Method)))
}

// oneLine drops the line break that ends an error's body. The Java SDK matches the
// whole body against patterns that no line break passes.
type oneLine struct{ http.ResponseWriter }

func (w oneLine) Write(b []byte) (int, error) {
	_, err := w.ResponseWriter.Write(bytes.TrimSuffix(b, []byte("\n")))
	return len(b), err
}

// answersTo reports whether clients are told to dial the node by that host.
func (d *door) answersTo(host string) bool {
	named := d.Topology.Named()
	return strings.EqualFold(host, d.Topology.Host) || strings.EqualFold(host, named.Host) ||
		named.External != nil && strings.EqualFold(host, named.External.Host)
}
