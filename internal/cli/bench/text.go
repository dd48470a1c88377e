package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"strconv"
)

// text is memcached's text protocol, with a command for each key.
type text struct {
	in   *bufio.Reader
	size int
	// announcement is the line that must come before a value.
	announcement []byte
}

var (
	textCommands = [...]string{read: "get ", write: "set ", remove: "delete "}
	textReplies  = [...]string{write: "STORED\r\n", remove: "DELETED\r\n"}
)

func (d *text) appendSize(b []byte) []byte {
	return append(strconv.AppendInt(b, int64(d.size), 10), "\r\n"...)
}

func (d *text) appendRequest(b []byte, r *request) []byte {
	if b = r.key.appendTo(append(b, textCommands[r.verb]...)); r.verb == write {
		b = appendValue(d.appendSize(append(b, " 0 0 "...)), r, d.size)
	}
	return append(b, "\r\n"...)
}

func (d *text) receive(r *request) ([]byte, error) {
	const end = "\r\nEND\r\n"
	d.announcement = d.appendSize(append(r.key.appendTo(append(d.announcement[:0], "VALUE "...)), " 0 "...))
	line, err := d.in.ReadSlice('\n')
	switch {
	case err != nil:
		return nil, err
	case string(line) == textReplies[r.verb]:
		return nil, nil
	case string(line) == "END\r\n":
		return nil, errMissing
	case r.verb != read || !bytes.Equal(line, d.announcement):
		return nil, fmt.Errorf("the reply is %q", line)
	}
	value, err := d.in.Peek(d.size + len(end))
	if err != nil {
		return nil, err
	}
	if string(value[d.size:]) != end {
		return nil, fmt.Errorf("the value is followed by %q", value[d.size:])
	}
	_, err = d.in.Discard(len(value))
	return value[:d.size], err
}
