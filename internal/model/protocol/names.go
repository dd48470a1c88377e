package protocol

import "fmt"

// commandNames are those of messages and logs. A command's variants, which differ
// only in what the reply has, share its name.
var commandNames = func() (names [256]string) {
	for name, variants := range map[string][]Opcode{
		"get": {OpGet, OpGetQ, OpGetK, OpGetKQ}, "set": {OpSet, OpSetQ}, "add": {OpAdd, OpAddQ},
		"replace": {OpReplace, OpReplaceQ}, "delete": {OpDelete, OpDeleteQ},
		"increment": {OpIncrement, OpIncrementQ}, "decrement": {OpDecrement, OpDecrementQ},
		"append": {OpAppend, OpAppendQ}, "prepend": {OpPrepend, OpPrependQ},
		"touch": {OpTouch}, "get_and_touch": {OpGetAndTouch, OpGATQ, OpGATK, OpGATKQ},
		"get_and_lock": {OpGetAndLock}, "unlock": {OpUnlock}, "get_replica": {OpGetReplica},
		"get_meta": {OpGetMeta, OpGetMetaQ}, "meta_read": {OpMetaRead}, "meta_write": {OpMetaWrite},

		"hello": {OpHello}, "sasl_list": {OpSASLList}, "sasl_auth": {OpSASLAuth}, "sasl_step": {OpSASLStep},
		"select_bucket": {OpSelectBucket}, "cluster_config": {OpClusterConfig}, "error_map": {OpErrorMap},
		"noop": {OpNoop}, "version": {OpVersion}, "quit": {OpQuit, OpQuitQ},

		"flush": {OpFlush, OpFlushQ}, "stats": {OpStat}, "observe": {OpObserve}, "observe_seqno": {OpObserveSeqno},
		"set_vbucket": {OpSetVBucket}, "get_vbucket": {OpGetVBucket}, "delete_vbucket": {OpDeleteVBucket},
		"all_seqnos": {OpAllSeqnos}, "failover_log": {OpFailoverLog, OpDCPFailoverLog}, "random_key": {OpRandomKey},
		"set_manifest": {OpSetManifest}, "get_manifest": {OpGetManifest},
		"get_collection_id": {OpGetCollectionID}, "get_scope_id": {OpGetScopeID},

		"dcp_open": {OpDCPOpen}, "dcp_add_stream": {OpDCPAddStream}, "dcp_close_stream": {OpDCPCloseStream},
		"dcp_stream_request": {OpDCPStreamRequest}, "dcp_stream_end": {OpDCPStreamEnd}, "dcp_marker": {OpDCPMarker},
		"dcp_mutation": {OpDCPMutation}, "dcp_deletion": {OpDCPDeletion}, "dcp_expiration": {OpDCPExpiration},
		"dcp_noop": {OpDCPNoop}, "dcp_buffer_ack": {OpDCPBufferAck}, "dcp_control": {OpDCPControl},
		"dcp_system_event": {OpDCPSystemEvent}, "dcp_seqno_advanced": {OpDCPSeqnoAdvanced},

		"subdoc_get": {OpSubdocGet}, "subdoc_exists": {OpSubdocExists}, "subdoc_add": {OpSubdocAdd},
		"subdoc_upsert": {OpSubdocUpsert}, "subdoc_remove": {OpSubdocRemove}, "subdoc_replace": {OpSubdocReplace},
		"subdoc_push_last": {OpSubdocPushLast}, "subdoc_push_first": {OpSubdocPushFirst}, "subdoc_insert": {OpSubdocInsert},
		"subdoc_add_unique": {OpSubdocAddUnique}, "subdoc_counter": {OpSubdocCounter}, "subdoc_count": {OpSubdocCount},
		"subdoc_lookup": {OpSubdocLookup}, "subdoc_mutate": {OpSubdocMutate}, "subdoc_xattr_to_body": {OpSubdocXattrToBody},

		"scan_create": {OpScanCreate}, "scan_continue": {OpScanContinue}, "scan_cancel": {OpScanCancel},
		"txn_begin": {OpTxnBegin}, "txn_commit": {OpTxnCommit}, "txn_revert": {OpTxnRevert},
		"txn_scan": {OpTxnScan}, "txn_delete_range": {OpTxnDeleteRange},
		"snapshot_open": {OpSnapshotOpen}, "snapshot_scan": {OpSnapshotScan},
		"snapshot_keep": {OpSnapshotKeep}, "snapshot_close": {OpSnapshotClose},
	} {
		for _, op := range variants {
			names[op] = name
		}
	}
	return names
}()

// String returns the number, by which the manual knows a command.
func (op Opcode) String() string { return fmt.Sprintf("0x%02x", uint8(op)) }

// Name returns the command's name in the log, or its number if settee does not know it.
func (op Opcode) Name() string {
	if name := commandNames[op]; name != "" {
		return name
	}
	return op.String()
}
