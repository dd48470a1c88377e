package admin

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/settee/settee/internal/model/protocol"
)

// The fields of the set-up routes that are about what settee lacks. They are checked,
// so that a slip shows, and then get a warning.

var (
	quotas = []string{"memoryQuota", "indexMemoryQuota", "ftsMemoryQuota", "cbasMemoryQuota", "eventingMemoryQuota", "queryMemoryQuota", "n1qlMemoryQuota"}

	indexerSettings = []string{"indexerThreads", "logLevel", "maxRollbackPoints", "memorySnapshotInterval", "stableSnapshotInterval", "numReplica"}

	services     = []string{"kv", "n1ql", "index", "fts", "cbas", "eventing", "backup"}
	servicePorts = []string{
		"kv", "kvSSL", "mgmt", "mgmtSSL", "capi", "capiSSL", "n1ql", "n1qlSSL", "fts", "ftsSSL", "ftsGRPC", "ftsGRPCSSL", "cbas", "cbasSSL",
		"eventingAdminPort", "eventingSSL", "eventingDebug", "backupAPI", "backupAPIHTTPS", "backupGRPC",
		"indexAdmin", "indexScan", "indexHttp", "indexHttps", "indexStreamInit", "indexStreamCatchup", "indexStreamMaint", "projector",
	}

	storageModes = []string{"plasma", "memory_optimized", "forestdb"}
	choices      = map[string][]string{
		"afamily": {"ipv4", "ipv6"}, "afamilyOnly": {"true", "false"}, "nodeEncryption": {"off", "on"}, "sendStats": {"true", "false"},
		"storageMode": storageModes, "indexerStorageMode": storageModes,
	}
)

func servicesIn(list string) []string { return strings.Split(strings.ReplaceAll(list, " ", ""), ",") }

func checkIdleFields(form url.Values) error {
	for _, key := range slices.Sorted(maps.Keys(form)) {
		value := form.Get(key)
		_, notNumber := strconv.ParseUint(value, 10, 32)
		switch {
		case key == "port" && value != "SAME" && !isPort(value):
			return protocol.Invalidf("port cannot be %q: use SAME, or a number from 1 to 65535", value)
		case slices.Contains(servicePorts, key) && value != "" && !isPort(value):
			return protocol.Invalidf("%s cannot be %q: use a port from 1 to 65535", key, value)
		case slices.Contains(quotas, key) && notNumber != nil:
			return protocol.Invalidf("%s cannot be %q: use a whole number of MiB", key, value)
		case key == "services" && slices.ContainsFunc(servicesIn(value), func(s string) bool { return !slices.Contains(services, s) }):
			return protocol.Invalidf("services cannot be %q: list some of %q, with commas between", value, services)
		case choices[key] != nil && !slices.Contains(choices[key], value):
			return protocol.Invalidf("%s cannot be %q: use one of %q", key, value, choices[key])
		}
	}
	return nil
}

func (d *door) warnOfIdleFields(form url.Values) {
	var idle []string
	for _, key := range slices.Sorted(maps.Keys(form)) {
		value, honoured := form.Get(key), false
		switch key {
		case "username", "password", "hostname", "clusterName", "kv", "mgmt":
			honoured = true
		case "kvSSL", "mgmtSSL":
			honoured = d.Topology.KVTLS != 0
		case "port":
			honoured = value == "SAME" || value == strconv.Itoa(d.Topology.HTTP)
		case "sendStats", "afamilyOnly":
			honoured = value == "false"
		case "services":
			honoured = true
			if lacking := slices.DeleteFunc(servicesIn(value), among("kv")); len(lacking) > 0 {
				d.Log.Warn("services were asked for that settee lacks; it has only kv", "services", strings.Join(lacking, ","))
			}
		}
		if !honoured {
			idle = append(idle, key)
		}
	}
	if len(idle) > 0 {
		d.Log.Warn("fields of a set-up request have no effect", "fields", strings.Join(idle, ","))
	}
}
