package admin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/backup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/protocol"
)

// backupPatience is how long a client may take over one block of a backup, whose
// snapshots keep the space of overwritten data from coming back.
const backupPatience = 5 * time.Minute

// backUp streams a backup of every bucket.
func (d *door) backUp(c *call) error {
	ctx, cancel := context.WithCancelCause(c.Context())
	defer cancel(nil)
	buckets, err := d.Node.SettledBuckets()
	if err != nil {
		return err
	}
	if len(buckets) == 0 {
		return protocol.Errorf(protocol.StatusNoBucket, "the daemon has no bucket open, so there is nothing to back up")
	}
	for _, b := range buckets {
		if err := c.permit(b.Name, config.RoleAdmin); err != nil {
			return err
		}
		if !b.Enter() {
			return actorkit.ErrStopped
		}
		defer b.Leave()
		defer context.AfterFunc(b.Closing, func() { cancel(actorkit.ErrStopped) })()
	}
	wasFull := c.user.FullAdmin() // and so gets the users too
	defer c.user.Watch(func() bool {
		return (c.user.FullAdmin() || !wasFull) && !slices.ContainsFunc(buckets, func(b *actors.Bucket) bool { return c.user.RoleIn(b.Name) < config.RoleAdmin })
	}, func() { cancel(errors.New("the user has lost the right to it")) })()
	taken, err := d.take(c, buckets)
	if err != nil {
		return err
	}
	defer taken.Close()
	if err := d.addUsers(c, taken); err != nil {
		return err
	}

	d.sendBackup(ctx, c, taken)
	d.Log.Info("sent a backup", "user", c.user.Name(), "peer", c.RemoteAddr, "buckets", len(buckets))
	return nil
}

func (d *door) take(c *call, buckets []*actors.Bucket) (*backup.Copy, error) {
	if d.Cluster == nil {
		return backup.Take(buckets)
	}
	var parts []backup.Part
	for _, b := range buckets {
		if _, err := d.Cluster.Route(c.Context(), b, cluster.Failover, false); err != nil { // while the client can still be told why
			return nil, unserved{err}
		}
		m := cmp.Or(d.Cluster.Map(b.Name), &cluster.Map{})
		parts = append(parts, backup.Part{Settings: *b.Config.Load(), Replica: m.Following, Open: func() (part io.ReadCloser, err error) {
			fetch := func(to cluster.Route) (err error) {
				part, err = d.fetch(c, to, b, "backup")
				return err
			}
			err = d.seek(c, b, cluster.Failover, func(led *actors.Bucket) error {
				return fetch(cluster.Route{Node: d.Cluster.Name(), Holds: led.Closing})
			}, fetch)
			return part, err
		}})
	}
	return backup.Gather(parts), nil
}

// backUpForPeer sends one bucket's part of a cluster's backup.
func (d *door) backUpForPeer(c *call) error {
	taken, err := backup.Take([]*actors.Bucket{c.bucket})
	if err != nil {
		return err
	}
	defer taken.Close()
	if c.bucket.Tenure.Confirm() != nil || c.bucket.Deposed() {
		return errElsewhere
	}
	d.sendBackup(c.Context(), c, taken)
	return nil
}

func (d *door) sendBackup(ctx context.Context, c *call, taken *backup.Copy) {
	c.w.Header().Set("Content-Type", "application/octet-stream")
	w := &impatientWriter{ctx: ctx, w: c.w}
	defer w.finish()
	context.AfterFunc(ctx, w.interrupt)
	if err := taken.Stream(w); err != nil {
		d.Log.Warn("a backup was cut short", "user", c.user.Name(), "peer", c.RemoteAddr, "error", err)
		panic(http.ErrAbortHandler) // the status is sent, so only a broken connection can tell the client
	}
}

// impatientWriter gives up on a client that has stalled, and at once when ctx
// ends: a bucket that is closing waits for the backup to leave.
type impatientWriter struct {
	ctx context.Context
	w   http.ResponseWriter

	mu       sync.Mutex // orders the deadlines
	finished bool
}

func (w *impatientWriter) Write(b []byte) (int, error) {
	w.allow(backupPatience)
	if w.ctx.Err() != nil { // checked second, or allow could undo an interrupt
		return 0, context.Cause(w.ctx)
	}
	return w.w.Write(b)
}

func (w *impatientWriter) interrupt() { w.allow(0) }

func (w *impatientWriter) allow(wait time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.finished {
		_ = http.NewResponseController(w.w).SetWriteDeadline(time.Now().Add(wait)) // a broken connection fails the write
	}
}

// finish keeps a late interrupt from touching a response that is no longer ours.
func (w *impatientWriter) finish() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finished = true
}
