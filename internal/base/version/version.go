// Package version says which settee this is.
package version

// Version is that of this build. A release sets it with the linker's -X.
var Version = "0.1.0"

// Protocol is the Couchbase Server release whose data service settee follows.
// Clients parse it to decide what they may ask for.
const Protocol = "7.6.0"

// Compatible returns the version in the form that Couchbase's clients parse.
func Compatible() string { return Protocol + "-0000-enterprise" }
