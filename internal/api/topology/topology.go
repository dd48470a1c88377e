// Package topology tells clients where the node is and how its buckets are
// sharded: the "cluster config" that both ports serve.
package topology

import (
	"cmp"
	"encoding/json"
	"net"
	"strconv"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/version"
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
	ThisNode   bool                `json:"thisNode"`
	Services   map[string]int      `json:"services"`
	Alternates map[string]external `json:"alternateAddresses,omitempty"`
}

// Member describes the node as a member of its cluster of one.
type Member struct {
	Hostname      string         `json:"hostname"`
	Ports         map[string]int `json:"ports"`
	Status        string         `json:"status"`
	Membership    string         `json:"clusterMembership"`
	Compatibility int            `json:"clusterCompatibility"`
	Version       string         `json:"version"`
	Services      []string       `json:"services"`
	ThisNode      bool           `json:"thisNode"`
	// The machine's memory is in bytes, and only in the documents that monitors read.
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

func (n Node) address(port int) string { return net.JoinHostPort(n.host(), strconv.Itoa(port)) }

// Member returns the node's entry in a list of nodes.
func (n Node) Member() Member {
	n = n.Named()
	const compatibility = 7<<16 | 6 // version.Protocol
	return Member{
		Hostname: n.address(n.HTTP), Ports: map[string]int{"direct": n.KV}, Status: "healthy", Membership: "active",
		Compatibility: compatibility, Version: version.Compatible(), Services: []string{"kv"}, ThisNode: true,
	}
}

// Config returns a bucket's config, or the node's if bucket is nil.
func (n Node) Config(bucket *actors.Bucket) Config {
	n = n.Named()
	services := map[string]int{"kv": n.KV, "mgmt": n.HTTP}
	if n.KVTLS != 0 {
		services["kvSSL"], services["mgmtSSL"] = n.KVTLS, n.HTTPTLS
	}
	c := Config{
		Rev: 1 + n.revision, RevEpoch: n.Epoch, NodesExt: []nodeExt{{n.host(), true, services, alternates(n.External, services)}},
		ClusterCapabilitiesVer: [2]int{1, 0}, ClusterCapabilities: map[string][]string{},
	}
	if bucket == nil {
		return c
	}
	// A replica names itself for both copies: the SDKs' replica reads then reach
	// it, and their other commands are refused.
	row := []int{0}
	if bucket.Following() {
		row = []int{0, 0}
	}
	c.ServerMap = &serverMap{"CRC", len(row) - 1, []string{n.address(n.KV)}, make([][]int, len(bucket.VBuckets))}
	for i := range c.ServerMap.VBucketMap {
		c.ServerMap.VBucketMap[i] = row
	}
	c.Rev += 1 + bucket.Revision()
	c.Name, c.UUID, c.NodeLocator, c.Nodes = bucket.Name, bucket.Store.UUID(), "vbucket", []Member{n.Member()}
	c.BucketType = BucketType
	c.BucketCapabilities, c.CollectionsManifestUID = capabilities, bucket.Manifest.Load().UID.String()
	return c
}

// JSON returns the config as clients receive it.
func (c Config) JSON() []byte {
	b, _ := json.Marshal(c) // strings and numbers always marshal
	return b
}
