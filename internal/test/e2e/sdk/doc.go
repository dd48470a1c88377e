// Package sdk tests the real binary with Couchbase's Go SDK, and with raw packets
// where the SDK cannot say what a test needs to.
package sdk
