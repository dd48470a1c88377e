// Package tenures ends a bucket's tenures under all kinds of work. Its nodes run in the
// test's own process, where the race detector can watch them.
package tenures
