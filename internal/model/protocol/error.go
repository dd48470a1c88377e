package protocol

import (
	"encoding/json"
	"errors"
	"fmt"
)

// Error is a refusal that a client gets to see: a status and its cause.
type Error struct {
	Status  Status
	Context string
	// Manifest is the hex uid of the manifest that lacks a scope or collection.
	Manifest string
}

// Errorf returns an Error whose context is formatted.
func Errorf(status Status, format string, args ...any) *Error {
	return &Error{Status: status, Context: fmt.Sprintf(format, args...)}
}

// Invalidf returns an Error with StatusInvalid.
func Invalidf(format string, args ...any) *Error { return Errorf(StatusInvalid, format, args...) }

func (e *Error) Error() string {
	if e.Context == "" {
		return e.Status.String()
	}
	return e.Context
}

// AsError returns the Error in err's chain. Any other error is a fault of the
// server, and becomes StatusInternal.
func AsError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return &Error{Status: StatusInternal, Context: err.Error()}
}

// StatusOf returns the status that answers err, which may be nil.
func StatusOf(err error) Status {
	if err == nil {
		return StatusOK
	}
	return AsError(err).Status
}

type errorBody struct {
	Error struct {
		Context string `json:"context"`
	} `json:"error"`
	Manifest string `json:"manifest_uid,omitempty"`
}

// Body returns the JSON value of the reply, or nil if the status says it all.
func (e *Error) Body() []byte {
	if e.Context == "" && e.Manifest == "" {
		return nil
	}
	var body errorBody
	body.Error.Context, body.Manifest = e.Error(), e.Manifest
	b, _ := json.Marshal(body) // strings always marshal
	return b
}

// Err returns nil for a successful reply, and otherwise the Error it carries.
func (p *Packet) Err() error {
	if p.Status == StatusOK {
		return nil
	}
	var body errorBody
	_ = json.Unmarshal(p.Value, &body) // any other body leaves the status to speak
	return &Error{Status: p.Status, Context: body.Error.Context, Manifest: body.Manifest}
}
