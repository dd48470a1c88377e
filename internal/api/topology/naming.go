package topology

import (
	"cmp"

	"github.com/settee/settee/internal/api/setup"
)

// external is where clients outside the node's network reach it.
type external struct {
	Hostname string         `json:"hostname"`
	Ports    map[string]int `json:"ports"`
}

// Named returns the node as set-up has named it by now. The result no longer follows Setup.
func (n Node) Named() Node {
	if n.Setup == nil {
		return n
	}
	state := n.Setup.Current()
	n.Setup, n.revision = nil, state.Revision
	if naming := state.Naming(n.Name()); naming != nil {
		if n.External = naming.External; naming.Host != "" && naming.Advertised == n.Host {
			n.Host = naming.Host
		}
	}
	return n
}

// alternates names only the services that the node has.
func alternates(e *setup.External, services map[string]int) map[string]external {
	if e == nil {
		return nil
	}
	given := map[string]uint16{"kv": e.Kv, "mgmt": e.Http, "kvSSL": e.KvTls, "mgmtSSL": e.HttpTls}
	ports := map[string]int{}
	for service, port := range services {
		ports[service] = cmp.Or(int(given[service]), port)
	}
	return map[string]external{"external": {e.Host, ports}}
}
