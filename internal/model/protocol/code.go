package protocol

import (
	"cmp"
	"errors"
)

// Code is the kind of a failure, as scripts see it on the command line and over
// HTTP. Sentences may be reworded; codes never change.
type Code string

// The codes.
const (
	CodeUsage        Code = "usage"
	CodeInvalid      Code = "invalid"
	CodeTooLarge     Code = "too_large"
	CodeNotFound     Code = "not_found"
	CodeExists       Code = "exists"
	CodeCASMismatch  Code = "cas_mismatch"
	CodeLocked       Code = "locked"
	CodeNoBucket     Code = "no_bucket"
	CodeNoCollection Code = "no_collection"
	CodeLoginFailed  Code = "login_failed"
	CodeForbidden    Code = "forbidden"
	CodeReplica      Code = "replica"
	CodeUnreachable  Code = "unreachable"
	CodeTemporary    Code = "temporary"
	CodeDiskFull     Code = "disk_full"
	CodeAmbiguous    Code = "ambiguous"
	CodeOther        Code = "other"
)

// CodeHeader carries the code of every refusal over HTTP. Only those under /v1 have
// it in the body too, as the SDKs search the bodies of the others for words.
const CodeHeader = "Settee-Error-Code"

var codes = map[Status]Code{
	StatusInvalid:             CodeInvalid,
	StatusBadCounter:          CodeInvalid,
	StatusBadXattr:            CodeInvalid,
	StatusRange:               CodeInvalid,
	StatusCannotApplyManifest: CodeInvalid,
	StatusTooBig:              CodeTooLarge,
	StatusNotFound:            CodeNotFound,
	StatusExists:              CodeExists,
	StatusLocked:              CodeLocked,
	StatusNoBucket:            CodeNoBucket,
	StatusUnknownCollection:   CodeNoCollection,
	StatusUnknownScope:        CodeNoCollection,
	StatusAuthFailed:          CodeLoginFailed,
	StatusForbidden:           CodeForbidden,
	StatusNotMyVBucket:        CodeReplica,
	StatusTryAgain:            CodeTemporary,
	StatusBusy:                CodeTemporary,
	StatusNoMemory:            CodeTemporary,
	StatusTxnAborted:          CodeTemporary,
	StatusTxnTimeout:          CodeTemporary,
	StatusDiskFull:            CodeDiskFull,
	StatusAmbiguous:           CodeAmbiguous,
}

// Code returns the kind of failure that the status stands for.
func (s Status) Code() Code { return cmp.Or(codes[s], CodeOther) }

// Mark returns err with this code, in place of any that it would have had.
func (c Code) Mark(err error) error {
	if err == nil {
		return nil
	}
	return marked{err, c}
}

type marked struct {
	error
	code Code
}

func (m marked) Unwrap() error { return m.error }

// CodeOf returns the code that err was marked with, or else that of its status.
func CodeOf(err error) Code {
	if m, ok := errors.AsType[marked](err); ok {
		return m.code
	}
	return StatusOf(err).Code()
}
