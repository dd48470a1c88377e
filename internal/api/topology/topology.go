// Package topology tells clients where the nodes are and which has a bucket's
// vbuckets: the "cluster config" that both ports serve.
package topology

import (
	"cmp"
	"encoding/json"
	"net"
	"slices"
	"strconv"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/cluster"
)

// anyHost stands for the host that the client connected to.
const anyHost = "$HOST"

// BucketType is Couchbase's word for a bucket that is kept on disk.
const BucketType = "membase"

// Node is what clients are told to dial.
type Node struct {
	// Host is empty for the host that each client connected to.
	Host string
	// The TLS ports are zero when TLS is off.
	KV, HTTP, KVTLS, HTTPTLS int
	// Epoch must grow with each start, or clients would keep the config they have.
	Epoch int64

	// Setup may have given the node another host, and an external address; see [Node.Named].
	Setup    *setup.Keeper
	External *setup.External
	revision int64

	// Cluster is nil for a single node.
	Cluster *cluster.Cluster
}

// Config is a cluster config, in the shape that the SDKs parse.
type Config struct {
	Rev                    int64               `json:"rev"`
	RevEpoch               int64               `json:"revEpoch"`
	NodesExt               []nodeExt           `json:"nodesExt"`
	ClusterCapabilitiesVer [2]int              `json:"clusterCapabilitiesVer"`
	ClusterCapabilities    map[string][]string `json:"clusterCapabilities"`

	Name                   string     `json:"name,omitempty"`
	UUID                   string     `json:"uuid,omitempty"`
	BucketType             string     `json:"bucketType,omitempty"`
	NodeLocator            string     `json:"nodeLocator,omitempty"`
	Nodes                  []Member   `json:"nodes,omitempty"`
	ServerMap              *serverMap `json:"vBucketServerMap,omitempty"`
	BucketCapabilities     []string   `json:"bucketCapabilities,omitempty"`
	CollectionsManifestUID string     `json:"collectionsManifestUid,omitempty"`
}

type nodeExt struct {
	Hostname   string              `json:"hostname"`
	ThisNode   bool                `json:"thisNode,omitempty"`
	Services   map[string]int      `json:"services"`
	Alternates map[string]external `json:"alternateAddresses,omitempty"`
}

// Member describes one node of the cluster, which may be a cluster of one.
type Member struct {
	Hostname      string         `json:"hostname"`
	Ports         map[string]int `json:"ports"`
	Status        string         `json:"status"`
	Membership    string         `json:"clusterMembership"`
	Compatibility int            `json:"clusterCompatibility"`
	Version       string         `json:"version"`
	Services      []string       `json:"services"`
	ThisNode      bool           `json:"thisNode"`
	// Couchbase's command line lists the nodes by these.
	ID         string `json:"otpNode"`
	Configured string `json:"configuredHostname"`
	// Name is the node's in its cluster, and empty for one that is down.
	Name string `json:"-"`
	Machine
}

// Machine has a node's memory, in bytes. It is only in the documents that monitors read.
type Machine struct {
	MemoryTotal *uint64 `json:"memoryTotal,omitempty"`
	MemoryFree  *uint64 `json:"memoryFree,omitempty"`
}

type serverMap struct {
	HashAlgorithm string   `json:"hashAlgorithm"`
	NumReplicas   int      `json:"numReplicas"`
	ServerList    []string `json:"serverList"`
	VBucketMap    [][]int  `json:"vBucketMap"`
}

var capabilities = []string{
	"cccp", "dcp", "nodesExt", "cbhello", "touch", "xattr", "collections", "durableWrite", "rangeScan",
	"tombstonedUserXAttrs", "subdoc.AccessDeleted", "subdoc.ReviveDocument", "subdoc.ReplaceBodyWithXattr",
	"subdoc.DocumentMacroSupport", "subdoc.ReplicaRead", "subdoc.BinaryXattr",
	"dcp.IgnorePurgedTombstones", "preserveExpiry",
}

func (n Node) host() string { return cmp.Or(n.Host, anyHost) }

func address(d cluster.Doors, port int) string { return net.JoinHostPort(d.Host, strconv.Itoa(port)) }

// Member returns the node's entry in a list of nodes.
func (n Node) Member() Member { return n.member(n.Doors()) }

func (n Node) member(d cluster.Doors) Member {
	const compatibility = 7<<16 | 6 // version.Protocol
	return Member{
		Hostname: address(d, d.HTTP), Ports: map[string]int{"direct": d.KV}, Status: "healthy", Membership: "active",
		Compatibility: compatibility, Version: version.Compatible(), Services: []string{"kv"}, ThisNode: d.Node == n.Name(),
		ID: cmp.Or(d.Node, "settee") + "@" + d.Host, Configured: address(d, d.HTTP), Name: d.Node,
	}
}

func (n Node) members(nodes []cluster.Doors) (list []Member) {
	for _, d := range nodes {
		list = append(list, n.member(d))
	}
	return list
}

// Render returns the config for a map of a bucket, or of the cluster if bucket is nil.
func (n Node) Render(m *cluster.Map, bucket *actors.Bucket) Config {
	c := Config{Rev: int64(m.Rev), RevEpoch: m.Epoch, ClusterCapabilitiesVer: [2]int{1, 0}, ClusterCapabilities: map[string][]string{}}
	var servers []string
	nodes := m.Nodes
	if bucket != nil {
		nodes = leaderLast(m)
	}
	for _, d := range nodes {
		services := map[string]int{"kv": d.KV, "mgmt": d.HTTP}
		if d.KVTLS != 0 {
			services["kvSSL"], services["mgmtSSL"] = d.KVTLS, d.HTTPTLS
		}
		c.NodesExt = append(c.NodesExt, nodeExt{d.Host, d.Node == n.Name(), services, alternates(d.External, services)})
		servers = append(servers, address(d, d.KV))
	}
	if bucket == nil {
		return c
	}
	copies := row(m, nodes)
	c.ServerMap = &serverMap{"CRC", len(copies) - 1, servers, slices.Repeat([][]int{copies}, len(bucket.VBuckets))}
	c.Name, c.UUID, c.NodeLocator, c.Nodes = bucket.Name, m.UUID, "vbucket", n.members(nodes)
	c.BucketType, c.BucketCapabilities, c.CollectionsManifestUID = BucketType, capabilities, m.Manifest.String()
	return c
}

// JSON returns the config as clients receive it.
func (c Config) JSON() []byte {
	b, _ := json.Marshal(c) // strings and numbers always marshal
	return b
}
