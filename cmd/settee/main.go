// Settee is a document store that speaks Couchbase's data protocol and runs
// serializable transactions. See `settee help`.
package main

import (
	"context"
	"os"

	"github.com/settee/settee/internal/cli"
)

func main() {
	os.Exit(cli.Run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
