package setup

import (
	"strings"

	"github.com/settee/settee/internal/base/config"
)

// Admin is the role that may do everything.
const Admin = "admin"

const (
	fullAccess = "bucket_full_access"
	dataReader = "data_reader"
	dataWriter = "data_writer"
	// ownPrefix starts the roles that say what a grant of the configuration does.
	ownPrefix = "settee_"
)

// Kind is what a role's name stands for.
type Kind struct {
	// Depth is how many names its place may have: a bucket, a scope, a collection.
	Depth       int
	Description string

	rights config.Rights
	// exactly is the user's role in the bucket, whatever its role in the others.
	exactly config.Role
}

// Idle reports whether the role is for something that settee lacks.
func (k Kind) Idle() bool { return k.Description == idle }

const idle = "Gives no access to documents or figures: it is for something that settee lacks."

// Kinds has every role by name. None of Couchbase's allows more here than there.
var Kinds = func() map[string]Kind {
	const node, bucket, scope, collection = 0, 1, 2, 3
	reads, writes := config.RoleReader.Rights(), config.RoleWriter.Rights()
	const watches = config.Know | config.Watch
	kinds := map[string]Kind{}
	add := func(depth int, rights config.Rights, description, names string) {
		for name := range strings.FieldsSeq(names) {
			kinds[name] = Kind{Depth: depth, Description: description, rights: rights}
		}
	}
	add(node, 0, "May do everything.", Admin)
	add(bucket, writes, "Reads, streams and writes documents.", fullAccess+" data_backup mobile_sync_gateway")
	add(collection, reads, "Reads and streams documents.", dataReader+" data_dcp_reader")
	add(collection, config.Know|config.Write, "Writes documents, and cannot read them.", dataWriter)

	const manages, sees = "Manages scopes and collections and sees figures, but no documents.", "Sees figures, but no documents."
	add(node, watches|config.Manage, manages, "cluster_admin")
	add(bucket, watches|config.Manage, manages, "bucket_admin")
	add(scope, config.Know|config.Manage, "Manages a scope's collections, and sees no documents.", "scope_admin")
	add(node, watches, sees, "ro_admin external_stats_reader")
	add(collection, watches, sees, "data_monitoring")

	add(node, 0, idle, `security_admin security_admin_local security_admin_external ro_security_admin user_admin_local
		user_admin_external replication_admin backup_admin eventing_admin analytics_admin analytics_reader analytics_access
		query_system_catalog query_manage_system_catalog query_external_access query_manage_global_functions
		query_execute_global_functions query_manage_global_external_functions query_execute_global_external_functions
		application_telemetry_writer sync_gateway_dev_ops`)
	// An SDK opens the bucket before it uses these.
	add(bucket, config.Know, idle, "views_admin views_reader replication_target fts_admin analytics_manager")
	add(scope, config.Know, idle, `eventing_manage_functions query_manage_functions query_execute_functions
		query_manage_external_functions query_execute_external_functions query_manage_sequences query_use_sequences`)
	add(collection, config.Know, idle, `query_select query_insert query_update query_delete query_manage_index query_list_index
		query_use_sequential_scans fts_searcher analytics_select sync_gateway_configurator sync_gateway_app
		sync_gateway_app_ro sync_gateway_replicator`)

	for role := config.RoleReader; role <= config.RoleAdmin; role++ {
		kinds[ownPrefix+role.String()] = Kind{
			Depth: bucket, exactly: role, Description: "Is the bucket's " + role.String() + ", whatever its role in other buckets.",
		}
	}
	return kinds
}()
