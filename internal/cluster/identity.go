package cluster

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/transport"
	"github.com/settee/settee/internal/model/schema"
	"github.com/settee/settee/internal/storage/store"
)

// ErrRemoved is why a node stops once it is no longer its cluster's.
var ErrRemoved = errors.New("this node has been removed from the cluster: empty its data directory to join again")

// identity says which node of which cluster the data directory is.
type identity struct {
	dir *store.DataDir
	// address is where the others dial this node, and process tells this run from any other.
	address string
	process uint64
	// brings is set if the directory has a single node's data, and no cluster yet.
	brings bool

	mu     sync.Mutex // held while the record is replaced
	record atomic.Pointer[schema.IdentityT]
}

func randomID() (id uint64) {
	for id == 0 {
		var b [8]byte
		_, _ = rand.Read(b[:])                  // never fails
		id = binary.BigEndian.Uint64(b[:]) >> 1 // Raft keeps the highest for itself
	}
	return id
}

func (i *identity) load(dir *store.DataDir, cfg *config.Config) error {
	id, err := dir.Identity()
	if err != nil {
		return err
	}
	i.dir, i.process = dir, randomID()
	block := cfg.Cluster
	switch {
	case id == nil || id.Cluster == 0:
		if err := i.checkData(cfg); err != nil {
			return err
		}
		directory := randomID()
		if id != nil {
			directory = id.Directory
		}
		id = &schema.IdentityT{Node: block.Node, Directory: directory, Listen: block.Listen, Address: block.Address(), Peers: listOf(block.Peers)}
		err = dir.SetIdentity(id)
	case id.Node != block.Node:
		return fmt.Errorf("the data directory %s is that of the node %q, and the cluster block says %q: a node keeps its name", cfg.DataDir, id.Node, block.Node)
	case id.Removed:
		return ErrRemoved
	case id.Recovering:
		return errors.New("settee cluster recover was cut short on this node: run it again")
	}
	if i.address = cmp.Or(block.Advertise, id.Address); block.Advertise == "" && block.Listen != id.Listen {
		if i.address = block.Address(); config.Dialable(block.Listen) {
			i.address = block.Listen
		}
	}
	i.record.Store(id)
	return err
}

// checkData refuses to bring a single node's data into a cluster that has others. A
// group's members must start equal, so that data would be replaced.
func (i *identity) checkData(cfg *config.Config) error {
	buckets, err := i.dir.Buckets()
	if err != nil {
		return err
	}
	users, err := i.dir.Setup()
	if i.brings = len(buckets) > 0 || users != nil; i.brings && (len(cfg.Cluster.Peers) > 1 || len(cfg.Cluster.Join) > 0) {
		return fmt.Errorf("the data directory %s has a single node's data: to found a cluster with it, list only this node in peers and have the others join; to enter one, give it an empty data_dir", cfg.DataDir)
	}
	return err
}

func (i *identity) get() *schema.IdentityT { return i.record.Load() }

// change stores a changed record. change must replace the lists, and not alter them.
func (i *identity) change(change func(*schema.IdentityT)) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	next := *i.get()
	change(&next)
	if err := i.dir.SetIdentity(&next); err != nil {
		return fmt.Errorf("cannot record the node's identity: %w", err)
	}
	i.record.Store(&next)
	return nil
}

func (c *Cluster) hello() transport.Hello {
	id := c.self.get()
	return transport.Hello{Node: c.name, Address: c.self.address, Directory: id.Directory, Cluster: id.Cluster, Process: c.self.process}
}

// removed ends the node for good.
func (c *Cluster) removed() {
	if !c.self.get().Removed {
		c.opts.Node.Abort(cmp.Or(c.self.change(func(id *schema.IdentityT) { id.Removed = true }), ErrRemoved))
	}
}

func listOf(m map[string]string) (list []*schema.SettingT) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		list = append(list, &schema.SettingT{Name: name, Value: m[name]})
	}
	return list
}

func mapOf(list []*schema.SettingT) map[string]string {
	m := map[string]string{}
	for _, s := range list {
		m[s.Name] = s.Value
	}
	return m
}
