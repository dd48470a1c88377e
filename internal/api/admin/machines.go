package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/prometheus/procfs"

	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/cluster"
)

const (
	machinePath = "/peer/machine"
	// machinePatience keeps a node that has just stalled from holding up a description.
	machinePatience = 500 * time.Millisecond
)

// thisMachine is empty where /proc does not tell the memory.
func thisMachine() (m topology.Machine) {
	if proc, err := procfs.NewDefaultFS(); err == nil {
		memory, _ := proc.Meminfo() // or it has no figures
		m = topology.Machine{MemoryTotal: memory.MemTotalBytes, MemoryFree: memory.MemAvailableBytes}
	}
	return m
}

// withMemory adds each node's machine to its entry. A request asks another node only
// once, and goes without the figures of one that does not answer.
func (d *door) withMemory(c *call, members ...topology.Member) []topology.Member {
	var asking sync.WaitGroup
	for i := range members {
		m := &members[i]
		if known, asked := c.machines[m.Name]; asked {
			m.Machine = known
		} else if m.ThisNode {
			m.Machine = thisMachine()
		} else if m.Name != "" {
			asking.Go(func() { m.Machine = d.machineOf(c, m.Name) })
		}
	}
	if asking.Wait(); c.machines == nil {
		c.machines = map[string]topology.Machine{}
	}
	for _, m := range members {
		c.machines[m.Name] = m.Machine
	}
	return members
}

func (d *door) machineOf(c *call, node string) (m topology.Machine) {
	ctx, cancel := context.WithTimeout(c.Context(), machinePatience)
	defer cancel()
	brief := &call{Request: c.WithContext(ctx), user: c.user}
	response, err := d.send(brief, cluster.Route{Node: node, Holds: ctx}, &http.Request{Method: http.MethodGet, URL: &url.URL{Path: machinePath}, Header: http.Header{}})
	if err == nil {
		_ = json.NewDecoder(response.Body).Decode(&m) // a refusal has no figures
		_ = response.Body.Close()                     // it was only read from
	}
	return m
}
