package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/settee/settee/internal/cli/bench"
)

// threeEtcds starts a cluster with etcd's defaults, whose heartbeat is settee's too.
func threeEtcds(ctx context.Context) *group {
	g, peers := &group{}, make([]string, 3)
	for i := range peers {
		peers[i] = fmt.Sprintf("n%d=http://127.0.0.1:%s", i, freePort())
	}
	for _, peer := range peers {
		s, _ := newServer(ctx)
		name, url, _ := strings.Cut(peer, "=")
		s.http, s.args = s.Address, []string{
			"etcd", "--name", name, "--data-dir", s.dir, "--listen-peer-urls", url, "--initial-advertise-peer-urls", url,
			"--listen-client-urls", "http://" + s.Address, "--advertise-client-urls", "http://" + s.Address, "--initial-cluster", strings.Join(peers, ","),
		}
		s.launch()
		g.members = append(g.members, s)
	}
	g.leader = func() *server {
		for began := time.Now(); time.Since(began) < 20*time.Second; time.Sleep(10 * time.Millisecond) {
			for _, s := range g.members {
				if metrics, _ := s.try(ctx, http.MethodGet, "/metrics", ""); bytes.Contains(metrics, []byte("\netcd_server_is_leader 1")) {
					return s
				}
			}
		}
		panic(failure{errors.New("etcd elects no leader")})
	}
	shared := newEtcdClient()
	g.put = func(ctx context.Context, through *server) error {
		return shared.put(ctx, through, []byte("probe"), []byte("1"))
	}
	return g
}

// etcdClient makes the one gRPC call that is needed, on a connection of its own.
type etcdClient struct{ *http.Transport }

func newEtcdClient() etcdClient {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return etcdClient{&http.Transport{Protocols: &protocols}}
}

func (c etcdClient) put(ctx context.Context, s *server, key, value []byte) error {
	const header = 5 // a flag, and the message's length
	message := make([]byte, header)
	for i, field := range [][]byte{key, value} {
		message = protowire.AppendBytes(protowire.AppendTag(message, protowire.Number(i+1), protowire.BytesType), field)
	}
	binary.BigEndian.PutUint32(message[1:], uint32(len(message)-header))
	r := must(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+s.Address+"/etcdserverpb.KV/Put", bytes.NewReader(message)))
	r.Header.Set("Content-Type", "application/grpc")
	response, err := c.RoundTrip(r)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, response.Body)
	if err = errors.Join(err, response.Body.Close()); err == nil && response.Trailer.Get("Grpc-Status") != "0" {
		return fmt.Errorf("etcd refuses a put: %s%s", response.Header.Get("Grpc-Message"), response.Trailer.Get("Grpc-Message"))
	}
	return err
}

// etcdWrites has each connection write to the leader, one request at a time.
func etcdWrites(ctx context.Context, w bench.Work) figures {
	g := threeEtcds(ctx)
	defer g.stop()
	leader := g.leader()
	times, errs := make([][]time.Duration, w.Connections), make([]error, w.Connections)
	var writers sync.WaitGroup
	begin := time.Now().Add(*length / 3) // until when it warms up
	for i := range times {
		writers.Go(func() {
			c, value := newEtcdClient(), make([]byte, w.ValueSize)
			defer c.CloseIdleConnections()
			for sent := time.Now(); errs[i] == nil && sent.Sub(begin) < *length; sent = time.Now() {
				binary.BigEndian.PutUint64(value, rand.Uint64())
				if errs[i] = c.put(ctx, leader, bench.Key(rand.IntN(w.Keys)), value); sent.After(begin) {
					times[i] = append(times[i], time.Since(sent))
				}
			}
		})
	}
	writers.Wait()
	check(errors.Join(errs...))
	all := slices.Concat(times...)
	slices.Sort(all)
	return figures{float64(len(all)) / length.Seconds(), all[len(all)*99/100]}
}
