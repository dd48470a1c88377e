// Package actors groups the actors that have no folder at the top level. Each
// has a package, and none imports another: they meet through messages. Which
// actor starts and restarts which is decided in the top-level package actors.
//
//   - steward: a bucket's manifest and its vbuckets' states
//   - txn: one transaction
//   - revert, cleanup: what a large transaction leaves on disk
//   - dcp: the producers and consumers of streams
//   - fetcher: reads from disk for the vbuckets
//
// One package here is no actor: peers has the ways to call several of them in
// step, and any actor may import it.
package actors
