package bench

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

type verb uint8

const (
	read verb = iota
	write
	remove
)

var opcodes = [...]protocol.Opcode{read: protocol.OpGet, write: protocol.OpSet, remove: protocol.OpDelete}

type request struct {
	key     keyID
	version uint32
	verb    verb
	refused bool
}

// dialect is a protocol. receive returns a value that is valid until the next.
type dialect interface {
	appendRequest(b []byte, r *request) []byte
	receive(r *request) (value []byte, err error)
}

var (
	errRefused = errors.New("temporary failure")
	errMissing = errors.New("the key is missing")
)

type worker struct {
	socket  *clockedReader
	dialect dialect
	size    int
	latency *hdrhistogram.Histogram
	done    atomic.Int64
	refused int64
}

// clockedReader notes when bytes last arrived, which saves reading the clock for each reply.
type clockedReader struct {
	io.ReadWriter
	arrived time.Time
}

func (r *clockedReader) Read(b []byte) (int, error) {
	n, err := r.ReadWriter.Read(b)
	r.arrived = time.Now()
	return n, err
}

func newWorker(conn *wire.Conn, isRedis bool, w Work) *worker {
	socket := &clockedReader{ReadWriter: conn.Conn}
	var d dialect = &memcached{in: protocol.NewReader(socket), size: w.ValueSize, durable: w.Durable}
	lines := func(overhead int) *bufio.Reader {
		return bufio.NewReaderSize(socket, min(w.InFlight*(w.ValueSize+overhead), 128<<10)+w.ValueSize)
	}
	if isRedis {
		d = &redis{in: lines(16), size: w.ValueSize}
	} else if w.Text {
		d = &text{in: lines(48), size: w.ValueSize}
	}
	return &worker{socket: socket, dialect: d, size: w.ValueSize, latency: newHistogram()}
}

// run sends the batches that next makes, each from the one before.
func (w *worker) run(next func([]request) []request, stop *atomic.Bool) error {
	var out []byte
	for batch := next(nil); len(batch) > 0 && !stop.Load(); batch = next(batch) {
		out = out[:0]
		for i := range batch {
			out = w.dialect.appendRequest(out, &batch[i])
		}
		sent, refused := time.Now(), w.refused
		if _, err := w.socket.Write(out); err != nil {
			return err
		}
		for i := range batch {
			if err := w.check(&batch[i]); err != nil {
				return fmt.Errorf("%s: %w", batch[i].key.appendTo(nil), err)
			}
			_ = w.latency.RecordValue(min(w.socket.arrived.Sub(sent), time.Minute).Microseconds()) // it is in range
		}
		w.done.Add(int64(len(batch)) - (w.refused - refused))
	}
	return nil
}

func (w *worker) check(r *request) error {
	value, err := w.dialect.receive(r)
	switch {
	case errors.Is(err, errRefused):
		r.refused = true
		w.refused++
		return nil
	case err == nil && r.verb == read && !validValue(value, r.key, w.size):
		return errors.New("the value is not one that was written")
	}
	return err
}

type memcached struct {
	in         *protocol.Reader
	size       int
	durable    bool
	key, value []byte
	reply      protocol.Packet
}

func (m *memcached) appendRequest(b []byte, r *request) []byte {
	var flagsAndExpiry [8]byte
	m.key = r.key.appendTo(m.key[:0])
	p := protocol.Packet{Opcode: opcodes[r.verb], Opaque: uint32(r.key), Key: m.key}
	if r.verb == write {
		m.value = appendValue(m.value[:0], r, m.size)
		p.Extras, p.Value = flagsAndExpiry[:], m.value
	}
	if r.verb == write && m.durable {
		p.Frames = protocol.DurableFrame
	}
	return p.AppendTo(b)
}

func (m *memcached) receive(r *request) ([]byte, error) {
	p := &m.reply
	switch err := m.in.Read(p); {
	case err != nil:
		return nil, err
	case p.Opaque != uint32(r.key) || p.Opcode != opcodes[r.verb]:
		return nil, errors.New("the reply is to another request")
	case p.Status == protocol.StatusTryAgain:
		return nil, errRefused
	}
	return p.Value, p.Err()
}

var redisCommands = [...]string{read: "*2\r\n$3\r\nGET\r\n", write: "*3\r\n$3\r\nSET\r\n", remove: "*2\r\n$3\r\nDEL\r\n"}

type redis struct {
	in   *bufio.Reader
	size int
}

func (d *redis) appendRequest(b []byte, r *request) []byte {
	sized := func(b []byte, n int) []byte {
		return append(strconv.AppendInt(append(b, '$'), int64(n), 10), "\r\n"...)
	}
	if b = append(r.key.appendTo(sized(append(b, redisCommands[r.verb]...), keySize)), "\r\n"...); r.verb != write {
		return b
	}
	return append(appendValue(sized(b, d.size), r, d.size), "\r\n"...)
}

func (d *redis) receive(r *request) ([]byte, error) {
	line, err := d.in.ReadSlice('\n')
	switch {
	case err != nil:
		return nil, err
	case r.verb == write && string(line) == "+OK\r\n", r.verb == remove && string(line) == ":1\r\n":
		return nil, nil
	case string(line) == "$-1\r\n":
		return nil, errMissing
	case r.verb != read || line[0] != '$' || len(line) < 4:
		return nil, fmt.Errorf("the reply is %q", line)
	}
	size, err := strconv.Atoi(string(line[1 : len(line)-2]))
	if err != nil {
		return nil, err
	}
	value, err := d.in.Peek(size + 2)
	if err != nil {
		return nil, err
	}
	_, err = d.in.Discard(size + 2)
	return value[:size], err
}
