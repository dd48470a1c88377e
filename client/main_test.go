package client_test

import (
	"log"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/daemon"
	"github.com/settee/settee/internal/test/testbed"
)

// address is that of the examples' daemon.
var address string

func TestMain(m *testing.M) {
	d, err := daemon.Start(daemon.Options{
		Config: testbed.Config(), FS: vfs.NewMem(), Log: hclog.NewNullLogger(), Now: time.Now,
		Fatal: func(err error) { log.Fatal(err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	address = d.KV
	m.Run()
	if err := d.Close(); err != nil {
		log.Fatal(err)
	}
}
