// Package engine groups what actors are made of. Nothing here knows of a
// particular actor, or touches the network or the disk.
//
//   - kv: what each command does to a document
//   - subdoc: paths into JSON
//   - cache: a vbucket's documents in memory
//   - feed: a stream's place in a vbucket
//   - actorkit: mailboxes, replies and supervision
package engine
