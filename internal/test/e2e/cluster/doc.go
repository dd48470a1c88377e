// Package cluster tests several nodes together, as real processes that are killed,
// paused, parted and wiped.
package cluster
