// Package test groups the tests that run a whole daemon, and their rigs. A test
// of one package lies beside that package instead.
//
//   - e2e: tests that need only Go, in a folder for each subject
//   - interop: tests with other people's programs, behind the tag interop
//   - testbed: starts daemons for both
//   - crashfs: a disk whose failures replay from a seed
//   - compare: the benchmarks against other servers
//
// Its own test holds the order in which packages may import each other.
package test
