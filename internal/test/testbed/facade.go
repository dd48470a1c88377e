package testbed

import (
	"crypto/tls"
	"encoding/json"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// Facade makes one daemon look like a cluster of three, whose failures happen at
// the very request that a test chooses. Its leader passes requests to the daemon.
type Facade struct {
	// Nodes are the addresses.
	Nodes []string

	daemon    *Node
	withTLS   bool
	sockets   [][]net.Conn
	listeners []net.Listener

	mu           sync.Mutex
	rev, leader  int
	dead, frozen []bool
	intercept    func(*protocol.Packet) protocol.Status
	alter        func(*protocol.Packet)
}

// NoLeader is for [Facade.Lead].
const NoLeader = -1

// NewFacade returns a facade that node 0 leads. With a TLS configuration, it has only TLS ports.
func NewFacade(t testing.TB, daemon *Node, secure *tls.Config) *Facade {
	const size = 3
	f := &Facade{daemon: daemon, withTLS: secure != nil, sockets: make([][]net.Conn, size), dead: make([]bool, size), frozen: make([]bool, size)}
	for node := range size {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		require.NoError(t, err)
		if secure != nil {
			listener = tls.NewListener(listener, secure)
		}
		f.Nodes, f.listeners = append(f.Nodes, listener.Addr().String()), append(f.listeners, listener)
		t.Cleanup(func() { f.Kill(node) })
		go func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				go f.serve(t, node, near)
			}
		}()
	}
	return f
}

func (f *Facade) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// Lead publishes a map with that leader.
func (f *Facade) Lead(node int) { f.change(func() { f.rev, f.leader = f.rev+1, node }) }

// Freeze makes a node answer nothing more, and keep its connections open.
func (f *Facade) Freeze(node int) { f.change(func() { f.frozen[node] = true }) }

// Kill closes a node's port and its connections.
func (f *Facade) Kill(node int) {
	f.change(func() {
		f.dead[node] = true
		_ = f.listeners[node].Close() // any of these may be closed already
		for _, socket := range f.sockets[node] {
			_ = socket.Close()
		}
	})
}

// Intercept has a function see each request that only the leader serves. Unless it
// returns StatusOK, that is the answer and the daemon sees nothing.
func (f *Facade) Intercept(intercept func(*protocol.Packet) protocol.Status) {
	f.change(func() { f.intercept = intercept })
}

// Alter has a function see each reply, and change it.
func (f *Facade) Alter(alter func(*protocol.Packet)) { f.change(func() { f.alter = alter }) }

func (f *Facade) serve(t testing.TB, node int, socket net.Conn) {
	near := &wire.Conn{Conn: socket, Packets: protocol.NewReader(socket)}
	defer func() { _ = near.Close() }()
	far, err := wire.Dial(t.Context(), wire.Options{Address: f.daemon.KV})
	if err != nil {
		return
	}
	defer func() { _ = far.Close() }()
	var dead, frozen bool
	if f.change(func() { dead, f.sockets[node] = f.dead[node], append(f.sockets[node], socket) }); dead {
		return
	}
	answer := func(p *protocol.Packet) {
		var frozen bool
		var alter func(*protocol.Packet)
		if f.change(func() { frozen, alter = f.frozen[node], f.alter }); alter != nil {
			alter(p)
		}
		if !frozen {
			_, _ = socket.Write(p.AppendTo(nil)) // a failure also ends the reading
		}
	}
	go func() {
		for p, err := far.Receive(); err == nil; p, err = far.Receive() {
			answer(&p)
		}
		_ = socket.Close()
	}()
	for p, err := near.Receive(); err == nil; p, err = near.Receive() {
		if f.change(func() { frozen = f.frozen[node] }); frozen {
			continue
		}
		reply := p.Reply()
		reply.Status = f.judge(node, &p)
		if reply.Status == protocol.StatusNotMyVBucket || p.Opcode == protocol.OpClusterConfig {
			reply.Value = f.Config(node)
		} else if reply.Status == protocol.StatusOK {
			_ = far.Send(&p) // likewise
			continue
		}
		answer(&reply)
	}
}

var servedByAnyNode = []protocol.Opcode{
	protocol.OpHello, protocol.OpSASLAuth, protocol.OpSASLStep, protocol.OpSelectBucket, protocol.OpClusterConfig,
	protocol.OpNoop, protocol.OpDCPNoop, protocol.OpDCPOpen, protocol.OpDCPControl, protocol.OpDCPBufferAck,
}

func (f *Facade) judge(node int, p *protocol.Packet) protocol.Status {
	f.mu.Lock()
	leader, intercept := f.leader, f.intercept
	f.mu.Unlock()
	switch {
	case slices.Contains(servedByAnyNode, p.Opcode):
	case node != leader:
		return protocol.StatusNotMyVBucket
	case intercept != nil:
		return intercept(p)
	}
	return protocol.StatusOK
}

// Config returns the map as a node sends it.
func (f *Facade) Config(asked int) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	type object = map[string]any
	nodes, servers, leader := []object{}, []string{}, NoLeader
	for node, listener := range f.listeners {
		if node == f.leader {
			leader = len(servers)
		} else if f.dead[node] {
			continue
		}
		services := map[string]int{"kv": listener.Addr().(*net.TCPAddr).Port}
		if f.withTLS { // whose plain ports are those of the others, so that a mix-up shows
			services["kvSSL"], services["kv"] = services["kv"], f.listeners[(node+1)%len(f.listeners)].Addr().(*net.TCPAddr).Port
		}
		nodes = append(nodes, object{"hostname": "127.0.0.1", "thisNode": node == asked, "services": services})
		servers = append(servers, loopback(services["kv"]))
	}
	rows := slices.Repeat([][]int{{leader}}, f.daemon.Options.Config.Buckets[0].VBuckets)
	config, _ := json.Marshal(object{"rev": f.rev, "revEpoch": 1, "nodesExt": nodes, "vBucketServerMap": object{"serverList": servers, "vBucketMap": rows}})
	return config
}
