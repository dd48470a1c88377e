// Package setup tests what is set up while a daemon runs: the first admin, users
// with their roles at every door, and the forms that Couchbase's tools send.
package setup
