// Package storage groups what is on disk. A change here may be a change of the
// data's format.
//
//   - undo: the log that takes back a large transaction
//   - store: a bucket's keys and values in Pebble
//   - disk: the file system beneath it, and how full that is
package storage
