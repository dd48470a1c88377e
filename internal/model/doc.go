// Package model groups the nouns that the daemon and its clients share, and
// their encodings.
//
//   - document: items, keys, spans and a vbucket's history
//   - collections: manifests and their events
//   - protocol: packets, opcodes and statuses
//   - wire: the client's end of a connection
//   - schema: the FlatBuffers tables
package model
