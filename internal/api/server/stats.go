package server

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/version"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// statList gathers names and values. The names are memcached's and Couchbase's
// where those have the same figure.
type statList [][2]string

func (l *statList) add(prefix string, pairs ...any) {
	for i := 0; i < len(pairs); i += 2 {
		*l = append(*l, [2]string{prefix + pairs[i].(string), fmt.Sprint(pairs[i+1])})
	}
}

// stats replies with a packet for each figure, and ends with one that has no key.
func (c *conn) stats(p *protocol.Packet) error {
	group, argument, _ := strings.Cut(string(p.Key), " ")
	if group != "collections" && group != "scopes" {
		if err := c.permitWhole(config.Watch); err != nil {
			return err
		}
	}
	var list statList
	var err error
	switch group {
	case "":
		err = c.generalStats(&list)
	case "settings":
		c.settingsStats(&list)
	case "items", "slabs": // monitors ask for memcached's size classes, and settee has none
	case "vbucket", "vbucket-seqno", "vbucket-details", "failovers":
		err = c.vbucketStats(&list, group, argument)
	case "collections", "scopes":
		err = c.collectionStats(&list, group, argument)
	case "dcp":
		for _, s := range c.bucket.Streams.Status() {
			list.add("eq_dcpq:"+s.Name+":", "producer", s.Producer, "peer", s.Peer, "num_streams", s.Streams, "items_remaining", s.Lag)
		}
	case "replica":
		c.replicaStats(&list)
	default:
		err = protocol.Errorf(protocol.StatusNotFound,
			"there are no stats %q; there are settings, items, slabs, vbucket, vbucket-seqno, vbucket-details, failovers, collections, scopes, dcp and replica", group)
	}
	if err != nil {
		return err
	}
	for _, stat := range list {
		r := p.Reply()
		r.Key, r.Value = []byte(stat[0]), []byte(stat[1])
		c.reply(r)
	}
	return c.succeed(p, nil, 0)
}

func (c *conn) generalStats(list *statList) error {
	t, err := c.bucket.Census.Totals()
	if err != nil {
		return err
	}
	locks, err := actorkit.Ask(c.bucket.Locks, &messages.ListLocks{})
	if err != nil {
		return err
	}
	open, total := c.server.Connections()
	m := c.bucket.Metrics
	list.add("",
		"pid", os.Getpid(), "uptime", int(time.Since(c.server.started).Seconds()), "time", c.now.Unix(),
		"version", version.Compatible(), "settee_version", version.Version,
		"curr_connections", open, "total_connections", total,
		"curr_items", t.Items, "bytes", t.Bytes, "tombstones", t.Tombstones,
		"reads", m.Reads.Load(), "writes", m.Writes.Load(), "misses", m.Misses.Load(),
		"limit_maxbytes", c.bucket.Config.Load().Memory, "mem_used", t.Cache.Bytes, "cached_items", t.Cache.Items, "evictions", t.Cache.Evictions,
		"ep_bg_fetched", m.Fetches.Load(), "ep_queue_size", t.Dirty, "ep_total_persisted", m.FlushedItems.Load(), "ep_commit_num", m.Flushes.Load(),
		"ep_db_file_size", c.bucket.Store.DiskUsage(), "ep_tmp_oom_errors", m.Refused.Load(), "slowed_writes", m.Slowed.Load(),
		"expired", m.Expired.Load(), "purged_tombstones", m.PurgedTombstones.Load(), "collections_to_erase", t.Dropped,
		"open_scans", c.server.scans.Count(), "open_snapshots", c.server.snapshots.Count(), "parked_commands", t.Parked,
		"open_transactions", c.bucket.Txns.Open(), "lock_holders", locks.Holding, "lock_waiters", locks.Waiting,
		"commits", m.Commits.Load(), "reverts", m.Reverts.Load(), "spills", m.Spills.Load(),
	)
	c.commandStats(list)
	c.replicaStats(list)
	return c.processStats(list)
}

func (c *conn) replicaStats(list *statList) {
	if r := c.bucket.Streams.Replica(); r != nil {
		list.add("replica_", "source", r.Source, "connected", r.Connected, "lag", r.Lag, "error", r.Error)
	}
}

func (c *conn) vbucketStats(list *statList, group, argument string) error {
	var statuses []messages.Status
	var err error
	if argument == "" {
		statuses, err = c.bucket.Census.Inspect(messages.Inspect{})
	} else if id, bad := strconv.ParseUint(argument, 10, 16); bad != nil {
		err = protocol.Invalidf("%q is not the number of a vbucket", argument)
	} else {
		statuses = make([]messages.Status, 1)
		statuses[0], err = c.inspect(&protocol.Packet{VBucket: uint16(id)})
	}
	if err != nil {
		return err
	}
	for _, s := range statuses {
		name := fmt.Sprintf("vb_%d", s.VBucket.VBucket)
		if s.State == document.Missing {
			continue
		}
		if group == "vbucket" || group == "vbucket-details" {
			list.add("", name, s.State)
		}
		if group == "vbucket-seqno" || group == "vbucket-details" {
			list.add(name+":", "high_seqno", s.High, "abs_high_seqno", s.High, "last_persisted_seqno", s.Persisted, "uuid", s.Failover.UUID(), "purge_seqno", s.Purge)
		}
		if group == "vbucket-details" {
			list.add(name+":", "num_items", s.Items, "max_cas", s.MaxCAS, "manifest_uid", s.Manifest)
		}
		if group == "failovers" {
			list.add(name+":", "num_entries", len(s.Failover.Shown()))
			for i, branch := range s.Failover.Shown() {
				list.add(fmt.Sprintf("%s:%d:", name, i), "id", branch.UUID, "seq", branch.Seqno)
			}
		}
	}
	return nil
}

func (c *conn) collectionStats(list *statList, group, path string) error {
	m := c.manifest(config.Watch)
	scopes, wanted := m.Scopes(), (*collections.Collection)(nil)
	if path != "" {
		if err := c.permitPath(path, group == "scopes", config.Watch); err != nil {
			return err
		}
		scope, err := m.ResolveScope(path)
		if err == nil && group == "collections" {
			wanted, err = m.Resolve(path)
		}
		if err != nil {
			return err
		}
		scopes = []collections.Scope{scope}
	}
	usage, err := c.bucket.Census.CollectionUsage()
	if err != nil {
		return err
	}
	list.add("", "manifest_uid", m.UID)
	for _, scope := range scopes {
		var total document.Usage
		for _, collection := range m.In(scope.ID) {
			u, prefix := usage[collection.ID], fmt.Sprintf("0x%s:0x%s:", scope.ID, collection.ID)
			if total = total.Plus(u); group == "collections" && (wanted == nil || wanted == collection) {
				list.add(prefix, "name", collection.Name, "scope_name", scope.Name, "items", u.Items, "data_size", u.Bytes)
				if collection.MaxTTL.Set {
					list.add(prefix, "maxTTL", collection.MaxTTL.Seconds)
				}
			}
		}
		if group == "scopes" {
			list.add(fmt.Sprintf("0x%s:", scope.ID), "name", scope.Name, "collections", len(m.In(scope.ID)), "items", total.Items, "data_size", total.Bytes)
		}
	}
	return nil
}
