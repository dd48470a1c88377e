package daemon

import "github.com/settee/settee/internal/storage/disk"

// connectionLimits bound the connections of the binary ports, and of the HTTP ports.
type connectionLimits struct {
	binary, web int
}

// fitConnections returns the limits that leave the stores their descriptors: one
// that cannot create a table holds up every durable write. Each door wants that
// many connections, and the HTTP ports give way first, but not wholly.
func fitConnections(want, descriptors, buckets int) connectionLimits {
	const (
		process      = 64 // listeners, standard streams, and files that are open for a moment
		besideTables = 16 // a store's logs, and the tables that it is writing
	)
	// There is room for one bucket more. Of very many, few have all their tables open.
	kept := min(process+(buckets+1)*(disk.OpenFiles(descriptors)+besideTables), descriptors/2)
	room := descriptors - kept
	web := min(want, max(room-want, room/8, 1))
	return connectionLimits{binary: min(want, max(room-web, 1)), web: web}
}

func (d *Daemon) limitConnections() connectionLimits {
	want, descriptors := d.opts.Config.Limits.Connections, disk.DescriptorLimit()
	limits := fitConnections(want, descriptors, len(d.Buckets()))
	if limits != (connectionLimits{want, want}) {
		d.opts.Log.Warn("the limit on file descriptors is too low for limits.connections, so connections are capped; raise it with ulimit -n or LimitNOFILE",
			"descriptors", descriptors, "connections", want, "kv_connections", limits.binary, "http_connections", limits.web)
	}
	return limits
}
