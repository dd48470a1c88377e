package admin

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/settee/settee/internal/protocol"
	"github.com/settee/settee/internal/textfile"
)

// maxBodySize bounds a request, which is held in memory whole.
const maxBodySize = 64 << 20

// body returns the request's text, however the file that it came from was saved.
func (c *call) body() ([]byte, error) {
	b, err := io.ReadAll(c.Body)
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		return nil, protocol.Errorf(protocol.StatusTooBig, "the request has more than %d bytes", maxBodySize)
	}
	if err == nil {
		b, err = textfile.Decode(b)
	}
	if err != nil {
		return nil, protocol.Invalidf("cannot read the request: %v", err)
	}
	return b, nil
}

func (c *call) json(code int, body any) error {
	writeJSON(c.w, code, body)
	return nil
}

func writeJSON(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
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
	protocol.StatusNotMyVBucket:        http.StatusConflict,
	protocol.StatusTooBig:              http.StatusRequestEntityTooLarge,
	protocol.StatusTryAgain:            http.StatusServiceUnavailable,
	protocol.StatusBusy:                http.StatusServiceUnavailable,
	protocol.StatusTxnTimeout:          http.StatusServiceUnavailable,
	protocol.StatusDiskFull:            http.StatusInsufficientStorage,
}

// refuse answers with an error. The SDKs search the whole body for certain words,
// so it has nothing but the cause.
func refuse(w http.ResponseWriter, err error) {
	e := protocol.AsError(err)
	code, known := httpCodes[e.Status]
	if !known {
		code = http.StatusInternalServerError
	}
	writeJSON(w, code, map[string]string{"error": e.Error()})
}
