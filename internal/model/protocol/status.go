package protocol

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// Status is the outcome of a command.
type Status uint16

// The statuses. Those from 0xe0 on are settee's own.
const (
	StatusOK                      Status = 0x00
	StatusNotFound                Status = 0x01
	StatusExists                  Status = 0x02
	StatusTooBig                  Status = 0x03
	StatusInvalid                 Status = 0x04
	StatusNotStored               Status = 0x05
	StatusBadCounter              Status = 0x06
	StatusNotMyVBucket            Status = 0x07
	StatusNoBucket                Status = 0x08
	StatusLocked                  Status = 0x09
	StatusNoStream                Status = 0x0a
	StatusWrongOpaque             Status = 0x0b
	StatusNotLocked               Status = 0x0e
	StatusAuthFailed              Status = 0x20
	StatusAuthContinue            Status = 0x21
	StatusRange                   Status = 0x22
	StatusRollback                Status = 0x23
	StatusForbidden               Status = 0x24
	StatusUnknownFrame            Status = 0x80
	StatusUnknownCommand          Status = 0x81
	StatusNoMemory                Status = 0x82
	StatusNotSupported            Status = 0x83
	StatusInternal                Status = 0x84
	StatusBusy                    Status = 0x85
	StatusTryAgain                Status = 0x86
	StatusBadXattr                Status = 0x87
	StatusUnknownCollection       Status = 0x88
	StatusCannotApplyManifest     Status = 0x8a
	StatusUnknownScope            Status = 0x8c
	StatusBadStreamID             Status = 0x8d
	StatusBadDurability           Status = 0xa0
	StatusAmbiguous               Status = 0xa3
	StatusScanCancelled           Status = 0xa5
	StatusScanMore                Status = 0xa6
	StatusScanComplete            Status = 0xa7
	StatusWrongUUID               Status = 0xa8
	StatusPathNotFound            Status = 0xc0
	StatusPathMismatch            Status = 0xc1
	StatusPathInvalid             Status = 0xc2
	StatusPathTooBig              Status = 0xc3
	StatusDocTooDeep              Status = 0xc4
	StatusCannotInsert            Status = 0xc5
	StatusNotJSON                 Status = 0xc6
	StatusNumberRange             Status = 0xc7
	StatusBadDelta                Status = 0xc8
	StatusPathExists              Status = 0xc9
	StatusValueTooDeep            Status = 0xca
	StatusBadCombination          Status = 0xcb
	StatusMultiPathFailure        Status = 0xcc
	StatusOKDeleted               Status = 0xcd
	StatusBadXattrFlags           Status = 0xce
	StatusBadXattrKeys            Status = 0xcf
	StatusUnknownMacro            Status = 0xd0
	StatusUnknownVirtualXattr     Status = 0xd1
	StatusVirtualXattrReadOnly    Status = 0xd2
	StatusMultiPathFailureDeleted Status = 0xd3
	StatusBadXattrOrder           Status = 0xd4
	StatusUnknownVirtualMacro     Status = 0xd5
	StatusNotDeleted              Status = 0xd6
	StatusDeletedWithBody         Status = 0xd7
	StatusTxnAborted              Status = 0xe0
	StatusTxnTimeout              Status = 0xe1
	StatusDiskFull                Status = 0xe2
)

// statuses gives each status its entry in the error map. Clients decide from
// the attributes whether to retry a status that they do not know.
var statuses = map[Status]struct{ name, text, attributes string }{
	StatusOK:                      {"SUCCESS", "success", "success"},
	StatusNotFound:                {"KEY_ENOENT", "not found", "item-only"},
	StatusExists:                  {"KEY_EEXISTS", "the key exists, or its CAS differs", "item-only"},
	StatusTooBig:                  {"E2BIG", "too large", "item-only invalid-input"},
	StatusInvalid:                 {"EINVAL", "invalid arguments", "invalid-input"},
	StatusNotStored:               {"NOT_STORED", "not stored", "item-only"},
	StatusBadCounter:              {"DELTA_BADVAL", "the value is not a counter", "invalid-input"},
	StatusNotMyVBucket:            {"NOT_MY_VBUCKET", "the vbucket is not served here", "fetch-config invalid-input"},
	StatusNoBucket:                {"NO_BUCKET", "no bucket is selected", "conn-state-invalidated"},
	StatusLocked:                  {"LOCKED", "the document is locked", "item-locked item-only retry-now"},
	StatusNoStream:                {"STREAM_NOT_FOUND", "no such stream", "conn-state-invalidated"},
	StatusWrongOpaque:             {"OPAQUE_NO_MATCH", "the opaque is not the stream's", "conn-state-invalidated"},
	StatusNotLocked:               {"NOT_LOCKED", "the document is not locked", "item-only"},
	StatusAuthFailed:              {"AUTH_ERROR", "authentication failed", "auth"},
	StatusAuthContinue:            {"AUTH_CONTINUE", "authentication goes on", "special-handling"},
	StatusRange:                   {"ERANGE", "out of range", "invalid-input"},
	StatusRollback:                {"ROLLBACK", "the consumer must roll back", "dcp special-handling"},
	StatusForbidden:               {"EACCESS", "not permitted", "auth"},
	StatusUnknownFrame:            {"UNKNOWN_FRAME_INFO", "unknown frame", "support"},
	StatusUnknownCommand:          {"UNKNOWN_COMMAND", "unknown command", "support"},
	StatusNoMemory:                {"ENOMEM", "out of memory", "temp retry-later"},
	StatusNotSupported:            {"NOT_SUPPORTED", "not supported", "support"},
	StatusInternal:                {"EINTERNAL", "internal error", "internal"},
	StatusBusy:                    {"EBUSY", "busy", "temp retry-later"},
	StatusTryAgain:                {"ETMPFAIL", "temporary failure", "temp retry-now"},
	StatusBadXattr:                {"XATTR_EINVAL", "invalid extended attribute", "invalid-input"},
	StatusUnknownCollection:       {"UNKNOWN_COLLECTION", "unknown collection", "invalid-input"},
	StatusCannotApplyManifest:     {"CANNOT_APPLY_COLLECTIONS_MANIFEST", "the manifest cannot follow the current one", "invalid-input"},
	StatusUnknownScope:            {"UNKNOWN_SCOPE", "unknown scope", "invalid-input"},
	StatusBadStreamID:             {"DCP_STREAMID_INVALID", "invalid stream ID", "dcp invalid-input"},
	StatusBadDurability:           {"DURABILITY_INVALID_LEVEL", "invalid durability level", "invalid-input"},
	StatusAmbiguous:               {"SYNC_WRITE_AMBIGUOUS", "the write may or may not have been made", "item-only"},
	StatusScanCancelled:           {"RANGE_SCAN_CANCELLED", "the scan was cancelled", "item-only"},
	StatusScanMore:                {"RANGE_SCAN_MORE", "the scan has more", "success"},
	StatusScanComplete:            {"RANGE_SCAN_COMPLETE", "the scan is complete", "success"},
	StatusWrongUUID:               {"VBUUID_NOT_EQUAL", "the vbucket has another UUID", "invalid-input"},
	StatusPathNotFound:            {"SUBDOC_PATH_ENOENT", "the path does not exist", "subdoc item-only"},
	StatusPathMismatch:            {"SUBDOC_PATH_MISMATCH", "the path does not fit the document", "subdoc item-only"},
	StatusPathInvalid:             {"SUBDOC_PATH_EINVAL", "the path is malformed", "subdoc invalid-input"},
	StatusPathTooBig:              {"SUBDOC_PATH_E2BIG", "the path is too long or too deep", "subdoc invalid-input"},
	StatusDocTooDeep:              {"SUBDOC_DOC_E2DEEP", "the document is nested too deeply", "subdoc item-only"},
	StatusCannotInsert:            {"SUBDOC_VALUE_CANTINSERT", "the value would not leave valid JSON", "subdoc invalid-input"},
	StatusNotJSON:                 {"SUBDOC_DOC_NOTJSON", "the document is not JSON", "subdoc item-only"},
	StatusNumberRange:             {"SUBDOC_NUM_ERANGE", "the number is out of range", "subdoc item-only"},
	StatusBadDelta:                {"SUBDOC_DELTA_EINVAL", "the delta is not a usable number", "subdoc invalid-input"},
	StatusPathExists:              {"SUBDOC_PATH_EEXISTS", "the path exists", "subdoc item-only"},
	StatusValueTooDeep:            {"SUBDOC_VALUE_ETOODEEP", "the value would be nested too deeply", "subdoc invalid-input"},
	StatusBadCombination:          {"SUBDOC_INVALID_COMBO", "the operations cannot be combined", "subdoc invalid-input"},
	StatusMultiPathFailure:        {"SUBDOC_MULTI_PATH_FAILURE", "one of the operations failed", "subdoc special-handling"},
	StatusOKDeleted:               {"SUBDOC_SUCCESS_DELETED", "success, on a deleted document", "item-deleted success subdoc"},
	StatusBadXattrFlags:           {"SUBDOC_XATTR_INVALID_FLAG_COMBO", "the xattr flags cannot be combined", "subdoc invalid-input"},
	StatusBadXattrKeys:            {"SUBDOC_XATTR_INVALID_KEY_COMBO", "the xattrs cannot be combined", "subdoc invalid-input"},
	StatusUnknownMacro:            {"SUBDOC_XATTR_UNKNOWN_MACRO", "unknown macro", "subdoc invalid-input"},
	StatusUnknownVirtualXattr:     {"SUBDOC_XATTR_UNKNOWN_VATTR", "unknown virtual xattr", "subdoc invalid-input"},
	StatusVirtualXattrReadOnly:    {"SUBDOC_XATTR_CANT_MODIFY_VATTR", "a virtual xattr cannot be changed", "subdoc invalid-input"},
	StatusMultiPathFailureDeleted: {"SUBDOC_MULTI_PATH_FAILURE_DELETED", "one of the operations failed, on a deleted document", "item-deleted subdoc special-handling"},
	StatusBadXattrOrder:           {"SUBDOC_INVALID_XATTR_ORDER", "xattr operations must come first", "subdoc invalid-input"},
	StatusUnknownVirtualMacro:     {"SUBDOC_XATTR_UNKNOWN_VATTR_MACRO", "unknown virtual xattr macro", "subdoc invalid-input"},
	StatusNotDeleted:              {"SUBDOC_CAN_ONLY_REVIVE_DELETED_DOCUMENTS", "only a deleted document can be revived", "subdoc item-only"},
	StatusDeletedWithBody:         {"SUBDOC_DELETED_DOCUMENT_CANT_HAVE_VALUE", "a deleted document cannot have a body", "subdoc invalid-input"},
	StatusTxnAborted:              {"TRANSACTION_ABORTED", "the transaction was reverted", "invalid-input"},
	StatusTxnTimeout:              {"TRANSACTION_TIMEOUT", "the transaction ran out of time", "invalid-input"},
	StatusDiskFull:                {"DISK_FULL", "the disk is nearly full", "system-constraint"},
}

func (s Status) String() string {
	if info, ok := statuses[s]; ok {
		return info.text
	}
	return fmt.Sprintf("status 0x%02x", uint16(s))
}

// ErrorMap returns the JSON document that describes every status, in the given
// version of its format.
func ErrorMap(version int) []byte {
	type entry struct {
		Name  string   `json:"name"`
		Desc  string   `json:"desc"`
		Attrs []string `json:"attrs"`
	}
	entries := make(map[string]entry, len(statuses))
	for s, info := range statuses {
		entries[strconv.FormatUint(uint64(s), 16)] = entry{info.name, info.text, strings.Fields(info.attributes)}
	}
	b, _ := json.Marshal(struct { // strings and numbers always marshal
		Version  int              `json:"version"`
		Revision int              `json:"revision"`
		Errors   map[string]entry `json:"errors"`
	}{version, 1, entries})
	return b
}
