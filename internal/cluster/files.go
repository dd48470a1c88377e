package cluster

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/cluster/meta"
	"github.com/settee/settee/internal/cluster/raftlog"
	"github.com/settee/settee/internal/storage/disk"
	"github.com/settee/settee/internal/storage/store"
)

// A member's log is in cluster/ID-SHARD-BUCKET. A bucket has one shard, 0. Its store is
// where a single node has it, and the metadata's is with its log.

// metadataStore stands for the settings of the metadata's store.
var metadataStore = config.Bucket{Name: "metadata", Memory: 32 << 20}

func (s *seat) dir() string {
	dir, name := s.cluster.self.dir, fmt.Sprintf("%d-0", s.id)
	if s.id != meta.Group {
		name += "-" + s.name // exactly, as it says whose store a drop deletes
	}
	return dir.FS.PathJoin(dir.ClusterDir(), name)
}

func (s *seat) storeDir() string {
	if s.id == meta.Group {
		return s.cluster.self.dir.FS.PathJoin(s.dir(), "store")
	}
	return s.cluster.self.dir.BucketDir(s.name)
}

func (s *seat) openStorage() (*group.Storage, error) {
	return group.OpenStorage(group.Files{
		Log: raftlog.Options{FS: s.cluster.self.dir.FS, Dir: s.dir()}, StateDir: s.storeDir(), OpenState: s.openStore,
		NewID: func() group.MemberID { return group.MemberID(randomID()) },
	})
}

func (s *seat) openStore() (_ group.State, err error) {
	var c *actors.Copy
	if s.standby != nil {
		c, err = s.standby.OpenCopy()
	} else {
		c, err = actors.OpenCopy(s.cluster.opts.Node.StoreOptions(s.cfg, s.storeDir()))
	}
	if err != nil {
		return nil, err
	}
	if s.copy.Store(c); s.id == meta.Group {
		return s.cluster.openMetadata(c)
	}
	return c, nil
}

// erase deletes a member's files. The store goes first, as a member that has only its log knows itself lost.
func (c *Cluster) erase(logDir, bucket string) error {
	dir := c.self.dir
	if bucket != "" {
		// It goes in one step, since half a store would pass for a damaged one.
		if _, err := dir.FS.Stat(dir.BucketDir(bucket)); err == nil {
			trash := dir.FS.PathJoin(logDir, "staging")
			if err := cmp.Or(dir.FS.RemoveAll(trash), dir.FS.Rename(dir.BucketDir(bucket), trash), disk.SyncDir(dir.FS, dir.FS.PathDir(dir.BucketDir(bucket)))); err != nil {
				return err
			}
		}
	}
	if err := raftlog.Remove(raftlog.Options{FS: dir.FS, Dir: logDir}); err != nil {
		return err
	}
	return cmp.Or(dir.FS.RemoveAll(logDir), disk.SyncDir(dir.FS, dir.ClusterDir()))
}

// eraseDropped deletes the members of buckets that the metadata has had, and has no more.
func (c *Cluster) eraseDropped(state *meta.State) error {
	dir := c.self.dir
	names, err := dir.FS.List(dir.ClusterDir())
	for _, name := range names {
		number, bucket, isBucket := strings.Cut(name, "-0-")
		if id, bad := strconv.ParseUint(number, 10, 64); isBucket && bad == nil && id <= state.LastBucket && state.BucketOf(meta.GroupID(id)) == nil {
			c.log.Info("deleting the copy of a bucket that was dropped", "bucket", bucket)
			err = cmp.Or(err, c.erase(dir.FS.PathJoin(dir.ClusterDir(), name), bucket))
		}
	}
	return err
}

// checkDisk notes whether the disk is too full for writes that add data.
func (c *Cluster) checkDisk() {
	usage, err := c.self.dir.FS.GetDiskUsage(c.self.dir.ClusterDir())
	c.full.Store(err == nil && int64(usage.AvailBytes) < c.opts.Config.Limits.MinFreeDisk)
}

// metadata is the store of the metadata's group. The node acts on what it applies, so it syncs that first.
type metadata struct {
	*actors.Copy
	cluster *Cluster
}

func (c *Cluster) openMetadata(db *actors.Copy) (group.State, error) {
	m := metadata{db, c}
	if err := m.publish(); err != nil {
		_ = db.Close() // the first error says why
		return nil, err
	}
	return m, nil
}

func (m metadata) Apply(batches [][]byte, applied []byte) error {
	if err := m.Copy.Apply(batches, applied); err != nil || len(batches) == 0 {
		return err
	}
	if err := m.Sync(); err != nil {
		return err
	}
	return m.publish()
}

func (m metadata) publish() error {
	value, err := m.Get(store.SoleKey)
	if value == nil {
		return err
	}
	state, err := meta.Decode(value)
	if err != nil {
		return err
	}
	if err := m.cluster.opts.SetupChanged(state.Setup); err != nil {
		return err
	}
	m.cluster.state.Store(state)
	m.cluster.realign.ring()
	return nil
}
