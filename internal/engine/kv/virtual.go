package kv

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/settee/settee/internal/model/document"
)

// virtualXattr returns the value of an xattr that is computed and not stored, or
// nil if there is none of that name.
func virtualXattr(name []byte, it *document.Item, env *Env) []byte {
	switch string(name) {
	case "$document":
		return describe(it, shown(it, env).CAS, env.UUID)
	case "$vbucket":
		// Client-side transactions compare this with ${Mutation.CAS} to tell an
		// attempt's age without trusting their own clocks.
		return fmt.Appendf(nil, `{"HLC":{"now":"%d","mode":"real"}}`, env.Now.Unix())
	case "$XTOC":
		names := []string{}
		for name := range it.Xattrs.All() {
			names = append(names, string(name))
		}
		list, _ := json.Marshal(names) // strings always marshal
		return list
	}
	return nil
}

// describe returns $document. Numbers of 64 bits are strings, since many JSON
// parsers would round them.
func describe(it *document.Item, cas document.CAS, uuid document.UUID) []byte {
	datatype := `"raw"`
	switch isJSON, hasXattrs := it.Datatype&document.JSON != 0, len(it.Xattrs) > 0; {
	case isJSON && hasXattrs:
		datatype = `"json","xattr"`
	case isJSON:
		datatype = `"json"`
	case hasXattrs:
		datatype = `"xattr"`
	}
	return fmt.Appendf(nil, `{"CAS":"0x%016x","vbucket_uuid":"0x%016x","seqno":"0x%016x","revid":"%d",`+
		`"exptime":%d,"flags":%d,"value_bytes":%d,"value_crc32c":"0x%08x","datatype":[%s],"deleted":%t,"last_modified":"%d"}`,
		cas, uuid, it.Seqno, it.Revision,
		it.Expiry, it.Flags, len(it.Value), checksum(it.Value), datatype, it.State != document.Live, it.CAS/document.CAS(time.Second))
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum returns the CRC-32C of a body.
func checksum(body []byte) uint32 { return crc32.Checksum(body, castagnoli) }
