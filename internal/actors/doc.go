// Package actors groups the actors that have no folder at the top level. Each
// has a package, and none imports another: they meet through messages. Which
// actor starts and restarts which is decided in the top-level package actors.
//
//   - txn: one transaction
//   - dcp: the producers and consumers of streams
//   - fetcher: reads from disk for the vbuckets
package actors
