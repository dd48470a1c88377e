package admin

import (
	"net/http"

	"github.com/settee/settee/internal/model/protocol"
)

// routeUnoffered answers the SDKs' calls for what settee lacks. Most never arrive,
// as the cluster config names no port for their service. These use the management
// port, where a 404 would be read as a missing bucket or user.
func (d *door) routeUnoffered() {
	lacks := func(cause string) func(*call) error {
		return func(*call) error { return protocol.Errorf(protocol.StatusNotSupported, "%s", cause) }
	}
	d.route("GET "+bucketsPath+"/{bucket}/ddocs", bucketReader, lacks("views are not available: settee is a key-value store"))
	// Couchbase's command line reads the storage mode before it sets one. There is none.
	d.route("GET /settings/indexes", nodeAdmin, func(c *call) error { return c.json(http.StatusOK, map[string]string{"storageMode": ""}) })
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		d.route(method+" /settings/rbac/{rest...}", nodeAdmin, lacks("this is not available: settee has local users, groups and roles, and no external ones"))
	}
}
