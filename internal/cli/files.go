package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/protocol"
)

// standardStream, as a file's name, means standard input or output.
const standardStream = "-"

// input is a file that a command reads.
type input struct {
	io.ReadCloser
	name string
	size int64 // or -1 if it is not known
}

func (p printer) openInput(path string) (*input, error) {
	if path == standardStream {
		return &input{io.NopCloser(p.in), "standard input", -1}, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	in := &input{f, path, -1}
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		in.size = info.Size()
	}
	return in, nil
}

func (in *input) close() { _ = in.Close() } // nothing was written

// blame names the file in an error about its content.
func (in *input) blame(err error) error { return badData(fmt.Errorf("%s: %w", in.name, err)) }

// readJSON returns a small JSON file as compact UTF-8, however it was saved. Its
// keys must fit the shape, unless that is nil.
func (p printer) readJSON(path string, shape *records.Shape) ([]byte, error) {
	const largest = 64 << 20 // as the daemon accepts
	in, err := p.openInput(path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(in), largest+1))
	if err != nil {
		return nil, in.blame(err)
	}
	if len(text) > largest {
		return nil, failf(protocol.CodeTooLarge, "%s has more than %s, which is the limit", in.name, byteSize(largest))
	}
	if fault := records.CheckSyntax(text); fault != nil {
		return nil, in.blame(fault)
	}
	if fault := records.CheckKeys(text, shape); fault != nil {
		return nil, in.blame(fault)
	}
	var compact bytes.Buffer
	err = json.Compact(&compact, text)
	return compact.Bytes(), err
}

// isOutput reports whether a path means standard output: as "-", or under any name
// of the file that it goes to, such as /dev/stdout.
func (p printer) isOutput(path string) bool {
	out, isFile := p.out.(*os.File)
	if path == standardStream || !isFile {
		return path == standardStream
	}
	named, err := os.Stat(path)
	open, openErr := out.Stat()
	return err == nil && openErr == nil && os.SameFile(named, open)
}

var descriptorDirectory = regexp.MustCompile(`^(/dev|/proc/.+)/fd$`)

// namesDescriptor reports whether a path leads to a file that the shell has opened,
// as /dev/stderr and /dev/fd/3 do.
func namesDescriptor(path string) bool {
	const mostLinks = 40 // as in Linux
	for range mostLinks {
		dir, err := filepath.EvalSymlinks(filepath.Dir(path))
		if err != nil {
			return false
		}
		if descriptorDirectory.MatchString(dir) {
			return true
		}
		if path, err = os.Readlink(path); err != nil {
			return false
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
	}
	return false
}

// writeFile has write fill a file, which only its owner can read. The file takes
// its name, durably, once it is whole; until then whatever had the name stays.
func writeFile(path string, write func(io.Writer) error) error {
	// A rename would replace a pipe, or a file that the shell has opened to be added to.
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || namesDescriptor(path)) {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot create %s: %w", path, cause.Err)
	} else if err != nil {
		return err
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// interruptible lets a command tidy up after SIGINT or SIGTERM, which end ctx. A
// second signal ends the process.
func interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
