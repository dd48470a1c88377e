package admin

import (
	"net/http"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/messages"
)

// compact answers when the whole store is compacted. If the client leaves first, the work goes on.
func compact(c *call) error {
	before := c.bucket.Store.DiskUsage()
	if _, err := actorkit.Post(c.bucket.Compactor, &messages.Compact{Full: true}).WaitContext(c.Context()); err != nil {
		return err
	}
	return c.json(http.StatusOK, map[string]int64{"disk_bytes_before": before, "disk_bytes": c.bucket.Store.DiskUsage()})
}
