package testbed

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Lines is a connection that speaks memcached's text protocol. In what it sends
// and returns, "|" stands for CR LF.
type Lines struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

// DialLines connects to a daemon, or to memcached.
func DialLines(t testing.TB, address string) *Lines {
	t.Helper()
	socket, err := (&net.Dialer{}).DialContext(t.Context(), "tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return &Lines{socket, t, bufio.NewReader(socket)}
}

// Post sends text without waiting for an answer.
func (l *Lines) Post(text string) {
	l.t.Helper()
	require.NoError(l.t, l.SetDeadline(time.Now().Add(Timeout)))
	_, err := io.WriteString(l, strings.ReplaceAll(text, "|", "\r\n"))
	require.NoError(l.t, err)
}

// Do sends commands, and returns all their answers. It finds their end by a
// command of its own, which changes no count.
func (l *Lines) Do(commands string) string {
	l.t.Helper()
	l.Post(commands + "version|")
	var answers strings.Builder
	for {
		line, err := l.in.ReadString('\n')
		require.NoError(l.t, err, "after %.200q", answers.String())
		if strings.HasPrefix(line, "VERSION ") {
			return strings.ReplaceAll(answers.String(), "\r\n", "|")
		}
		answers.WriteString(line)
	}
}

// Expect is Do that must give those answers.
func (l *Lines) Expect(commands, answers string) {
	l.t.Helper()
	if got := l.Do(commands); got != answers {
		l.t.Fatalf("%.300q\nwant %.300q\n got %.300q", commands, answers, got)
	}
}

// Rest returns what arrives until the other end closes the connection.
func (l *Lines) Rest() string {
	l.t.Helper()
	b, err := io.ReadAll(l.in)
	if e, ok := errors.AsType[net.Error](err); ok { // a reset is as good as a close
		require.False(l.t, e.Timeout(), "the connection is still open")
	}
	return strings.ReplaceAll(string(b), "\r\n", "|")
}

// Stats returns a group of stats.
func (l *Lines) Stats(group string) map[string]string {
	l.t.Helper()
	lines, ended := strings.CutSuffix(l.Do("stats "+group+"|"), "END|")
	require.True(l.t, ended, lines)
	stats := map[string]string{}
	for line := range strings.FieldsFuncSeq(lines, func(r rune) bool { return r == '|' }) {
		words := strings.Split(line, " ")
		require.True(l.t, len(words) == 3 && words[0] == "STAT", line)
		stats[words[1]] = words[2]
	}
	return stats
}
