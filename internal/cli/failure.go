package cli

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/dump"
)

// failf returns an error that scripts know by its code.
func failf(code protocol.Code, format string, args ...any) error {
	return code.Mark(fmt.Errorf(format, args...))
}

// usagef is failf for a command line that could never work.
func usagef(format string, args ...any) error { return failf(protocol.CodeUsage, format, args...) }

// fail prints why the command has failed.
func (p printer) fail(err error) {
	if !p.json {
		_, _ = fmt.Fprintln(p.errOut, "settee:", err)
		return
	}
	_ = records.Encoder(p.errOut).Encode(struct { // there is nowhere else to say it
		Error string        `json:"error"`
		Code  protocol.Code `json:"code"`
	}{err.Error(), codeOf(err)})
}

func codeOf(err error) protocol.Code {
	if errors.Is(err, client.ErrAmbiguous) {
		return protocol.CodeAmbiguous
	}
	if errors.Is(err, client.ErrNoLeader) {
		return protocol.CodeTemporary
	}
	if code := protocol.CodeOf(err); code != protocol.CodeOther {
		return code
	}
	switch {
	case has[*client.Error](err):
		return statusOf(err).Code()
	case errors.Is(err, client.ErrTemporary):
		return protocol.CodeTemporary
	case has[*textfile.Error](err), errors.Is(err, dump.ErrDamaged):
		return protocol.CodeInvalid
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return protocol.CodeDiskFull
	case errors.Is(err, fs.ErrNotExist):
		return protocol.CodeNotFound
	case isDisconnection(err):
		return protocol.CodeUnreachable
	}
	return protocol.CodeOther
}

func isDisconnection(err error) bool {
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Op != "listen"
	}
	return has[*tls.CertificateVerificationError](err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

func has[E error](err error) bool {
	_, found := errors.AsType[E](err)
	return found
}

// statusOf returns that of a refusal by the binary port.
func statusOf(err error) protocol.Status {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return protocol.Status(refusal.Status)
	}
	return protocol.StatusOf(err)
}

// badData gives the code invalid to an error about a file's content, unless it has a better one.
func badData(err error) error {
	if err == nil || has[*fs.PathError](err) || protocol.CodeOf(err) != protocol.CodeOther {
		return err
	}
	return protocol.CodeInvalid.Mark(err)
}

// noticeStart has a command and those below it set started when they begin their
// work. Any error before then is about the command line.
func noticeStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, below := range cmd.Commands() {
		noticeStart(below, started)
	}
}

// asksForJSON finds --json on a command line that could not be parsed as far as that.
func asksForJSON(args []string) bool {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	return slices.Contains(args, "--json") || slices.Contains(args, "--json=true")
}
