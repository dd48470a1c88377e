package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
)

// sources says how to get each peer.
var sources = map[string]string{
	"etcd":          "apt-get install etcd-server",
	"memcached":     "apt-get install memcached",
	"valkey-server": "micromamba create -p DIR -c conda-forge valkey-server, and add DIR/bin to PATH",
	"kvrocks":       "micromamba create -p DIR -c conda-forge kvrocks, and add DIR/bin to PATH",
}

// need gives up, before anything is measured, if a peer is not on PATH.
func need(programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			check(fmt.Errorf("%s is not on PATH; to get it: %s", program, sources[program]))
		}
	}
}

func memcached(ctx context.Context) *server {
	s, port := newServer(ctx)
	s.args = []string{"memcached", "-l", "127.0.0.1", "-p", port, "-U", "0", "-m", "512", "-c", "16384"}
	if os.Geteuid() == 0 {
		s.args = append(s.args, "-u", "root")
	}
	s.start()
	return s
}

func valkey(fsync string) func(context.Context) *server {
	return func(ctx context.Context) *server {
		s, port := newServer(ctx)
		s.Redis = true
		s.args = []string{"valkey-server", "--bind", "127.0.0.1", "--port", port, "--dir", s.dir, "--save", "", "--appendonly", "yes", "--appendfsync", fsync}
		s.start()
		return s
	}
}

// kvrocks gets half of that many MiB for its block cache, and an eighth for each write buffer.
func kvrocks(ctx context.Context, mebibytes int) *server {
	s, port := newServer(ctx)
	s.Redis = true
	s.args = []string{
		"kvrocks", "--bind", "127.0.0.1", "--port", port, "--dir", s.dir, "--log-dir", s.dir, "--workers", "2",
		"--rocksdb.block_cache_size", strconv.Itoa(mebibytes / 2), "--rocksdb.write_buffer_size", strconv.Itoa(mebibytes / 8),
	}
	s.start()
	return s
}
