// Package daemon puts a node and its two doors together, and takes them apart in order.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/admin"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/api/server"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/api/slow"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
)

// Options say what to run. The fields after Fatal may be left zero.
type Options struct {
	Config *config.Config
	Log    hclog.Logger
	// Fatal ends the process, because a store has failed. It must not return.
	Fatal func(error)

	// MemoryChanged is told the buckets' memory in all, at the start and when it changes.
	MemoryChanged func(bytes int64)
	// FS, Now and Patience replace the real disk, the real clock and the time that
	// a slow client is given.
	FS       vfs.FS
	Now      func() time.Time
	Patience time.Duration
}

// Daemon is a running settee.
type Daemon struct {
	*actors.Node
	Addresses

	opts        Options
	users       *auth.Registry
	setup       *setup.Keeper
	certificate certificate
	binary      *server.Server
	admin       *admin.Handler
	// web serves clients. In a cluster a second serves the other nodes.
	web     []*http.Server
	cluster *cluster.Cluster
	serving sync.WaitGroup
}

// Start opens the data and serves. When it returns, every port answers.
func Start(opts Options) (*Daemon, error) {
	cfg := opts.Config
	opts.Patience = cmp.Or(opts.Patience, time.Minute)
	d := &Daemon{opts: opts, users: auth.New(cfg.Users)}
	if err := d.certificate.load(cfg.TLS); err != nil {
		return nil, err
	}
	// Ports come first: a start that cannot have them leaves the data untouched.
	ports, err := d.listen()
	if err != nil {
		return nil, err
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if d.Node, err = actors.Start(actors.Options{Config: cfg, Log: opts.Log, FS: cmp.Or(opts.FS, vfs.Default), Now: opts.Now, Fatal: opts.Fatal}); err != nil {
		ports.close()
		return nil, err
	}
	node := topology.Node{
		Host: cfg.Advertise.Host, Epoch: time.Now().UnixMilli(),
		KV: cmp.Or(cfg.Advertise.KVPort, portOf(ports.kv)), HTTP: cmp.Or(cfg.Advertise.HTTPPort, portOf(ports.http)),
	}
	if cfg.TLS != nil {
		node.KVTLS, node.HTTPTLS = cmp.Or(cfg.Advertise.KVTLSPort, portOf(ports.kvTLS)), cmp.Or(cfg.Advertise.HTTPTLSPort, portOf(ports.httpTLS))
	}
	if cfg.Cluster != nil {
		err = d.joinCluster(ports.cluster, &node)
	} else {
		err = d.openSetup(&node)
	}
	if err != nil {
		ports.close()
		return nil, errors.Join(err, d.closeData())
	}
	d.awaitSetup()
	d.memoryChanged()
	for _, b := range d.Buckets() {
		if hazard := b.Config.Load().Hazard(); hazard != nil {
			opts.Log.Warn(hazard.Error())
		}
	}
	d.serve(ports, node)
	return d, nil
}

func (d *Daemon) serve(ports *listeners, node topology.Node) {
	log, patience := d.opts.Log, d.opts.Patience
	limits, slowLog := d.limitConnections(), slow.New(d.opts.Config.Log.Slow, log)
	ports.web.connections = int64(limits.web)
	d.binary = server.New(server.Options{
		Node: d.Node, Users: d.users, Topology: node, Cluster: d.cluster, Log: log.Named("kv"), Slow: slowLog,
		MaxConnections: limits.binary, Patience: patience,
	})
	d.admin = admin.New(admin.Options{
		Node: d.Node, Users: d.users, Topology: node, Cluster: d.cluster, Log: log.Named("http"), Slow: slowLog,
		Connections: d.binary.Connections, BucketsChanged: d.memoryChanged,
		Setup: d.setup, CheckPassword: d.opts.Config.CheckPassword,
	})
	for _, l := range []net.Listener{ports.kv, ports.kvTLS} {
		if l != nil {
			d.binary.Serve(l)
		}
	}
	const clientHeaders, peerHeaders = 64 << 10, 4 << 20 // a peer's hold all of a user's rights
	if d.serveWeb(d.admin, clientHeaders, ports.http, ports.httpTLS); d.cluster != nil {
		d.binary.ServeProxied(d.cluster.Commands())
		d.serveWeb(http.HandlerFunc(d.admin.ServePeer), peerHeaders, d.cluster.Web())
	}
}

func (d *Daemon) serveWeb(handler http.Handler, headerBytes int, listeners ...net.Listener) {
	patience := d.opts.Patience
	web := &http.Server{
		Handler: handler, ReadHeaderTimeout: patience, ReadTimeout: 5 * patience, IdleTimeout: 2 * patience, MaxHeaderBytes: headerBytes,
		ErrorLog: d.opts.Log.Named("http").StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
	}
	d.web = append(d.web, web)
	for _, l := range listeners {
		if l != nil {
			d.serving.Go(func() { _ = web.Serve(l) }) // it returns only once shut down
		}
	}
}

func (d *Daemon) memoryChanged() {
	if d.opts.MemoryChanged == nil {
		return
	}
	var total int64
	for _, b := range d.Buckets() {
		if b.Standby == nil || b.Standby.Memory() > 0 { // or other nodes hold it
			total += b.Config.Load().Memory
		}
	}
	d.opts.MemoryChanged(total)
}

// Reload takes the users and the certificate from a new configuration. If the
// certificate cannot be read, nothing changes.
func (d *Daemon) Reload(cfg *config.Config) error {
	if (cfg.TLS == nil) != (d.opts.Config.TLS == nil) {
		return errors.New("turning TLS on or off needs a restart")
	}
	if err := d.certificate.load(cfg.TLS); err != nil {
		return err
	}
	d.users.Reload(cfg.Users)
	return nil
}

// Close hands over what the node leads, answers the requests in hand, flushes
// everything and stops.
func (d *Daemon) Close() error {
	if d.cluster != nil {
		d.cluster.Withdraw()
	}
	d.binary.Stop()
	err := d.closeData()
	d.binary.Wait()
	// Whatever used a bucket has its answer, and gets a moment to send it.
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	for _, web := range d.web {
		if web.Shutdown(ctx) != nil {
			_ = web.Close() // of listeners that Shutdown has closed
		}
	}
	d.serving.Wait()
	d.admin.Close()
	return err
}

func (d *Daemon) closeData() (err error) {
	if d.cluster != nil {
		err = d.cluster.Close()
	}
	return errors.Join(err, d.Node.Close())
}
