package admin

import (
	"bytes"
	"net/http"
	"strings"
)

// find hands a request to its route. Couchbase's clients end some paths with a
// slash, and do not follow a redirect.
func (d *door) find(w http.ResponseWriter, r *http.Request) {
	path := r.URL.EscapedPath()
	if strings.HasPrefix(path, "/pools/") && strings.HasSuffix(path, "/") {
		r = r.Clone(r.Context())
		r.URL.Path, r.URL.RawPath = strings.TrimSuffix(r.URL.Path, "/"), strings.TrimSuffix(r.URL.RawPath, "/")
	}
	if _, pattern := d.mux.Handler(r); pattern == "" {
		w = oneLine{w}
	}
	d.mux.ServeHTTP(w, r)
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
