package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/model/protocol"
)

// maxBodySize bounds a request, which is held in memory whole.
const maxBodySize = 64 << 20

// body returns the request's text, however the file that it came from was saved.
func (c *call) body() ([]byte, error) {
	b, err := c.rawBody()
	if err != nil {
		return nil, err
	}
	if b, err = textfile.Decode(b); err != nil {
		return nil, protocol.Invalidf("cannot read the request: %v", err)
	}
	return b, nil
}

func (c *call) rawBody() ([]byte, error) {
	b, err := io.ReadAll(c.Body)
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		return nil, protocol.Errorf(protocol.StatusTooBig, "the request has more than %d bytes", maxBodySize)
	} else if err != nil {
		return nil, protocol.Invalidf("cannot read the request: %v", err)
	}
	return b, c.allowed()
}

// readForm fills PostForm. A body of another type, or fields in the query, would
// pass for an empty form, and the request would succeed without its settings.
func (c *call) readForm() error {
	const formType = "application/x-www-form-urlencoded"
	if c.URL.RawQuery != "" {
		return protocol.Invalidf("this route takes no query: send its fields in the body, as %s", formType)
	}
	if given, _, _ := mime.ParseMediaType(c.Header.Get("Content-Type")); given != formType && c.ContentLength != 0 {
		return protocol.Invalidf("the body must be %s, not %q", formType, given)
	}
	if err := c.ParseForm(); err != nil {
		return protocol.Invalidf("cannot read the form: %v", err)
	}
	return c.allowed()
}

// readFields is readForm that refuses any field but these.
func (c *call) readFields(known ...string) error {
	if err := c.readForm(); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(c.PostForm)) {
		if !slices.Contains(known, key) {
			return protocol.Invalidf("the field %q is not supported; this route takes %q", key, known)
		}
	}
	return nil
}

func (c *call) json(code int, body any) error {
	writeJSON(c.w, code, body)
	return nil
}

func writeJSON(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	if code >= http.StatusBadRequest {
		w = oneLine{w}
	}
	e := json.NewEncoder(w)
	e.SetEscapeHTML(false)
	_ = e.Encode(body) // the client has gone
}

var httpCodes = map[protocol.Status]int{
	protocol.StatusInvalid:             http.StatusBadRequest,
	protocol.StatusExists:              http.StatusBadRequest, // as the SDKs expect of a name that is taken
	protocol.StatusNotSupported:        http.StatusBadRequest,
	protocol.StatusAuthFailed:          http.StatusUnauthorized,
	protocol.StatusForbidden:           http.StatusForbidden,
	protocol.StatusNotFound:            http.StatusNotFound,
	protocol.StatusNoBucket:            http.StatusNotFound,
	protocol.StatusUnknownScope:        http.StatusNotFound,
	protocol.StatusUnknownCollection:   http.StatusNotFound,
	protocol.StatusCannotApplyManifest: http.StatusConflict,
	protocol.StatusLocked:              http.StatusConflict,
	protocol.StatusNotMyVBucket:        http.StatusConflict,
	protocol.StatusTooBig:              http.StatusRequestEntityTooLarge,
	protocol.StatusTryAgain:            http.StatusServiceUnavailable,
	protocol.StatusBusy:                http.StatusServiceUnavailable,
	protocol.StatusTxnTimeout:          http.StatusServiceUnavailable,
	protocol.StatusDiskFull:            http.StatusInsufficientStorage,
}

func httpCodeOf(err error) int {
	if errors.Is(err, txn.ErrAbortedByAdmin) {
		return http.StatusConflict
	}
	if errors.Is(err, txn.ErrLeaderLost) {
		return http.StatusServiceUnavailable
	}
	if errors.Is(err, errCondition) {
		return http.StatusPreconditionFailed
	}
	return cmp.Or(httpCodes[protocol.StatusOf(err)], http.StatusInternalServerError)
}

// isOurs reports whether a request is for settee's own routes, and not Couchbase's.
func isOurs(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/v1/") }

// refuse answers with an error.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	refuseWith(w, r, httpCodeOf(err), err)
}

// refuseWith is refuse with a status of the caller's choice. The SDKs search the
// whole body for certain words, so on their routes it has nothing but the cause.
func refuseWith(w http.ResponseWriter, r *http.Request, status int, err error) {
	body, code := map[string]string{"error": protocol.AsError(err).Error()}, string(protocol.CodeOf(err))
	if w.Header().Set(protocol.CodeHeader, code); isOurs(r) {
		body["code"] = code
	}
	if _, repeat := errors.AsType[unserved](err); repeat {
		w.Header().Set("Retry-After", "1")
	}
	if errors.Is(err, errNoFlush) {
		body["_"] = body["error"] // the only place where the Go SDK looks for this one
	}
	writeJSON(w, status, body)
}
