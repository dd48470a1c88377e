package wire

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

// Map is what a client needs of a bucket's cluster config. Its addresses are
// those of binary ports, with TLS or without as the client is.
type Map struct {
	Epoch, Rev int64
	VBuckets   int
	// Nodes are those that are up. This is the one that sent the map, and Leader the
	// one that has every vbucket. Either is empty if the map names none.
	Nodes        []string
	This, Leader string
	// Alone is set if the daemon that sent the map knows of no other to turn to.
	Alone bool
	// Replica is set if the bucket follows another, so that even its leader refuses
	// documents. The map then names the leader as its own replica.
	Replica bool
}

type nodeJSON struct {
	Hostname string
	ThisNode bool
	Services map[string]int
}

// ParseMap reads a cluster config that came from the given host.
func ParseMap(config []byte, host string, withTLS bool) (*Map, error) {
	var c struct {
		Rev, RevEpoch    int64
		NodesExt         []nodeJSON
		VBucketServerMap struct {
			ServerList []string
			VBucketMap [][]int
		}
	}
	if err := json.Unmarshal(config, &c); err != nil {
		return nil, fmt.Errorf("cannot read the cluster config: %w", err)
	}
	servers, rows := c.VBucketServerMap.ServerList, c.VBucketServerMap.VBucketMap
	if len(rows) == 0 {
		return nil, errors.New("the cluster config names no vbuckets, so it is not that of a bucket")
	}
	m, leader := &Map{Epoch: c.RevEpoch, Rev: c.Rev, VBuckets: len(rows)}, ""
	if row := rows[0]; len(row) > 0 && row[0] >= 0 && row[0] < len(servers) {
		leader, m.Replica = servers[row[0]], slices.Contains(row[1:], row[0])
	}
	for _, node := range c.NodesExt {
		address := node.address(host, withTLS)
		if address != "" {
			m.Nodes = append(m.Nodes, address)
		}
		if node.ThisNode {
			m.This = address
		}
		if leader != "" && node.is(leader) {
			m.Leader = address
		}
	}
	m.Alone = len(c.NodesExt) == 0 || len(c.NodesExt) == 1 && c.NodesExt[0].ThisNode && leader != ""
	return m, nil
}

// anyHost stands for the host that the client connected to.
const anyHost = "$HOST"

func (n nodeJSON) host() string { return strings.Trim(cmp.Or(n.Hostname, anyHost), "[]") }

// is reports whether an entry of the server list, which has plain ports, means this node.
func (n nodeJSON) is(server string) bool {
	return server == net.JoinHostPort(n.host(), strconv.Itoa(n.Services["kv"]))
}

// address is empty if the node has no such port.
func (n nodeJSON) address(asked string, withTLS bool) string {
	host, port := n.host(), n.Services["kv"]
	if host == anyHost {
		host = asked
	}
	if withTLS {
		port = n.Services["kvSSL"]
	}
	if port == 0 {
		return ""
	}
	return net.JoinHostPort(host, strconv.Itoa(port))
}

func (m *Map) newerThan(other *Map) bool {
	return cmp.Or(cmp.Compare(m.Epoch, other.Epoch), cmp.Compare(m.Rev, other.Rev)) > 0
}
