package config

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2"
	"github.com/zclconf/go-cty/cty"
)

// The copies that a cluster keeps of a bucket.
const (
	DefaultCopies = 3
	MaxCopies     = 7
)

const (
	minSecretLength  = 16
	maxNodeNameBytes = 63
	// sampleSecret is in the manual's cluster, so everybody knows it.
	sampleSecret Secret = "a sample, for loopback only"
)

// Cluster makes the daemon a node of a cluster.
type Cluster struct {
	Node string
	// Listen takes the traffic between nodes. Advertise is where the others dial it,
	// if that is neither Listen nor the node's entry in Peers.
	Listen, Advertise string
	Secret            Secret
	// One of these two is read at the first start: the addresses of all the nodes
	// that found the cluster, by name, or those of some nodes of one that exists.
	Peers map[string]string
	Join  []string
}

// Address returns where the other nodes are to dial this one.
func (c *Cluster) Address() string { return cmp.Or(c.Advertise, c.Peers[c.Node], c.Listen) }

// Dialable reports whether an address names one host and port.
func Dialable(address string) bool { return checkDialable(address) == nil }

func checkDialable(address string) error {
	host, port, err := splitAddress(address)
	if ip, notIP := netip.ParseAddr(host); err == nil && (host == "" || port == 0 || (notIP == nil && ip.IsUnspecified())) {
		return fmt.Errorf("is %q, which cannot be dialled; give one host, and a port other than 0", address)
	}
	return err
}

func decodeCluster(b *block) *Cluster {
	c := &Cluster{}
	b.text("node", &c.Node)
	b.text("listen", &c.Listen)
	b.text("advertise", &c.Advertise)
	c.Secret = decodeSecret(b, "secret")
	c.decodePeers(b)
	if b.texts("join", &c.Join); b.has("join") && c.Join == nil {
		b.add(b.at.key("join"), "join has no address; give that of a node of the cluster, or use peers to found one")
	}
	return c
}

// decodePeers walks the pairs itself, as HCL lets a repeated key win silently.
func (c *Cluster) decodePeers(b *block) {
	const shape = `peers must map names to addresses, like { a = "10.0.0.1:8093", b = "10.0.0.2:8093" }`
	expr := b.expression("peers")
	if expr == nil {
		return
	}
	pairs, diagnostics := hcl.ExprMap(expr)
	if diagnostics.HasErrors() {
		b.add(b.at.key("peers"), shape)
	}
	c.Peers = map[string]string{}
	for i, pair := range pairs {
		at := b.at.key("peers").index(i)
		b.lines[at] = pair.Key.Range().Start.Line
		var name, address string
		if !evaluate(pair.Key, cty.String, &name) || !evaluate(pair.Value, cty.String, &address) {
			b.add(at, shape)
		}
		if err := c.addPeer(name, address); err != nil {
			b.add(at, "%v", err)
		}
	}
}

// addPeer adds even one that it objects to, which is then not also reported as missing.
func (c *Cluster) addPeer(name, address string) error {
	defer func() { c.Peers[name] = address }()
	if err := checkNodeName(name); err != nil {
		return fmt.Errorf("node %w", err)
	}
	if _, twice := c.Peers[name]; twice {
		return fmt.Errorf("node %q is in peers twice; give each node a name of its own", name)
	}
	if err := checkDialable(address); err != nil {
		return fmt.Errorf("the address of %q %w", name, err)
	}
	for _, other := range slices.Sorted(maps.Keys(c.Peers)) {
		if c.Peers[other] == address {
			return fmt.Errorf("nodes %q and %q both have the address %s; give each its own", other, name, address)
		}
	}
	return nil
}

func checkNodeName(name string) error { return checkSpelling(name, maxNodeNameBytes, "._-") }

func (c *Config) checkCluster(m *mistakes) {
	cluster, at := c.Cluster, root.key("cluster")
	if cluster == nil {
		for i, b := range c.Buckets {
			if b.Copies > 1 {
				m.add(root.key("bucket").index(i).key("copies"), "copies is %d, and a single node keeps one; add a cluster block, or remove it", b.Copies)
			}
		}
		return
	}
	if err := checkNodeName(cluster.Node); err != nil {
		m.add(at.key("node"), "node %v", err)
	} else if _, listed := cluster.Peers[cluster.Node]; cluster.Peers != nil && !listed {
		m.add(at.key("peers"), "peers lacks this node, %q; list all the nodes that found the cluster, or use join in its place", cluster.Node)
	}
	if cluster.Peers != nil && cluster.Join != nil {
		m.add(at.key("join"), "peers and join are both set; keep peers to found a cluster, or join to enter one")
	}
	for i, address := range cluster.Join {
		if err := checkDialable(address); err != nil {
			m.add(at.key("join").index(i), "an address to join %v", err)
		}
	}
	if n := utf8.RuneCountInString(string(cluster.Secret)); n == 0 {
		m.add(at.key("secret"), "cluster has no secret; set secret, secret_env or secret_file, to the same on every node")
	} else if n < minSecretLength {
		m.addLine(m.lineOf(at.key("secret")), "the secret has %d characters; use at least %d", n, minSecretLength)
	}
	c.checkClusterAddresses(m, at)
}

func (c *Config) checkClusterAddresses(m *mistakes, at place) {
	cluster := c.Cluster
	host, port, err := splitAddress(cluster.Listen)
	if err != nil {
		m.add(at.key("listen"), "listen %v", err)
		return
	}
	for _, other := range []string{c.Listen.KV, c.Listen.HTTP, c.Listen.KVTLS, c.Listen.HTTPTLS} {
		if _, taken, _ := splitAddress(other); taken == port && port != 0 {
			m.add(at.key("listen"), "listen uses port %d, which serves clients; give the cluster its own", port)
		}
	}
	if err := checkDialable(cluster.Advertise); cluster.Advertise != "" && err != nil {
		m.add(at.key("advertise"), "advertise %v", err)
	} else if cluster.Peers == nil && !Dialable(cluster.Address()) {
		m.add(at.key("listen"), "the other nodes cannot dial %q; listen on one address, or give one in advertise", cluster.Listen)
	}
	if cluster.Secret == sampleSecret && !isLoopback(host) {
		m.addLine(m.lineOf(at.key("secret")), "this is the sample secret, and %s is beyond loopback; choose another", cluster.Listen)
	}
}
