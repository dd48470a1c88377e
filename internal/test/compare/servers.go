package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/settee/settee/internal/cli/bench"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// server is a process that this program started, with a fresh directory.
type server struct {
	bench.Target
	ctx       context.Context
	dir, http string
	args      []string
	process   *exec.Cmd
}

var portsGiven = map[string]bool{}

// freePort returns a port that nothing listens on, and that it has not returned before.
func freePort() string {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { check(l.Close()) }()
	port := strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
	if portsGiven[port] {
		return freePort()
	}
	portsGiven[port] = true
	return port
}

func newServer(ctx context.Context) (s *server, port string) {
	s, port = &server{ctx: ctx, dir: must(os.MkdirTemp("", "settee-bench-"))}, freePort()
	s.Address = "127.0.0.1:" + port
	return s, port
}

// settee starts the daemon with the default configuration, but for the settings
// of its bucket, and under the wrapping command if one is given.
func settee(ctx context.Context, settings string, wrapper ...string) *server {
	return serve(ctx, defaultBucket(settings), wrapper...)
}

func defaultBucket(settings string) string {
	return "bucket \"default\" {\nanonymous = true\n" + settings + "\n}\n"
}

// serve starts the daemon with those blocks, beside its ports and its admin.
func serve(ctx context.Context, blocks string, wrapper ...string) *server {
	s, _ := newServer(ctx)
	s.http = "127.0.0.1:" + freePort()
	path := filepath.Join(s.dir, "config.hcl")
	check(os.WriteFile(path, fmt.Appendf(nil, `
listen {
  kv   = %q
  http = %q
}
user "admin" {
  password = "settee"
  role     = "admin"
}
%s`, s.Address, s.http, blocks), 0o600))
	s.args = append(wrapper, *program, "serve", "--config", path)
	s.start()
	return s
}

func (s *server) launch() (output *strings.Builder) {
	s.process, output = exec.CommandContext(s.ctx, s.args[0], s.args[1:]...), &strings.Builder{}
	s.process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	s.process.Stdout, s.process.Stderr = output, output
	check(s.process.Start())
	return output
}

// start returns the time until the server answers.
func (s *server) start() time.Duration {
	began, output := time.Now(), s.launch()
	for s.ping() != nil {
		if s.ctx.Err() != nil || time.Since(began) > 20*time.Second {
			s.stop()
			check(fmt.Errorf("%s does not answer:\n%s", s.args[0], output))
		}
		time.Sleep(2 * time.Millisecond)
	}
	return time.Since(began)
}

func (s *server) ping() error {
	conn, err := wire.Dial(s.ctx, s.Options)
	if err != nil {
		return err
	}
	if !s.Redis {
		_, err = conn.Call(&protocol.Packet{Opcode: protocol.OpNoop})
	}
	return errors.Join(err, conn.Close())
}

// kill ends the server's own process group, which has the child that Valkey forks.
func (s *server) kill() {
	_ = syscall.Kill(-s.process.Process.Pid, syscall.SIGKILL) // it may have exited
	_ = s.process.Wait()
}

func (s *server) stop() {
	s.kill()
	check(os.RemoveAll(s.dir))
}

// megabytes returns a field of the process's status, such as VmHWM, the peak of its resident set.
func (s *server) megabytes(field string) float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid)))), field+":")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}

// cpu returns the processor time that the process's threads have used.
func (s *server) cpu() (total time.Duration) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.process.Process.Pid))) {
		if b, err := os.ReadFile(path); err == nil { // or the thread has ended
			total += time.Duration(must(strconv.ParseInt(strings.Fields(string(b))[0], 10, 64)))
		}
	}
	return total
}

// stat returns one of settee's general stats.
func (s *server) stat(name string) (value float64) {
	conn := must(wire.Dial(s.ctx, s.Options))
	defer func() { check(conn.Close()) }()
	for p := must(conn.Call(&protocol.Packet{Opcode: protocol.OpStat})); len(p.Key) > 0; p = must(conn.Receive()) {
		if string(p.Key) == name {
			value = must(strconv.ParseFloat(string(p.Value), 64))
		}
	}
	return value
}

// peakDuring returns the highest value of a stat that it sees while work runs.
func (s *server) peakDuring(stat string, work func()) float64 {
	ctx, stop := context.WithCancel(s.ctx)
	defer stop()
	result := make(chan float64, 1)
	go func() {
		var peak float64
		defer func() {
			_ = recover() // if the server has failed, so does the work
			result <- peak
		}()
		for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			peak = max(peak, s.stat(stat))
		}
	}()
	work()
	stop()
	return <-result
}

// await returns the time until a stat is zero.
func (s *server) await(stat string) time.Duration {
	return timed(func() {
		for s.stat(stat) != 0 {
			time.Sleep(10 * time.Millisecond)
		}
	})
}

func (s *server) request(method, path, body string) []byte {
	return must(s.try(s.ctx, method, path, body))
}

func (s *server) try(ctx context.Context, method, path, body string) ([]byte, error) {
	r := must(http.NewRequestWithContext(ctx, method, "http://"+s.http+path, strings.NewReader(body)))
	r.SetBasicAuth("admin", "settee")
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(response.Body)
	if err = errors.Join(err, response.Body.Close()); response.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%s %s: %s", method, path, text)
	}
	return text, err
}

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}
