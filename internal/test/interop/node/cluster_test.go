//go:build interop

package node

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"testing"

	"github.com/settee/settee/internal/test/testbed"
)

// runOnCluster runs a script, and does to the bucket's leader what that orders over HTTP.
func runOnCluster(t *testing.T, node *exec.Cmd) {
	c := testbed.ServeCluster(t, 3, testbed.DefaultBucket)
	var victim *testbed.Member
	deeds := map[string]func(leader *testbed.Member){
		"/restart": func(m *testbed.Member) { m.Stop(); m.Start(); c.Settle() },
		"/kill":    func(m *testbed.Member) { victim = m; m.Kill(); c.Leader(testbed.Bucket) },
		"/pause":   func(m *testbed.Member) { victim = m; m.Pause(); c.Leader(testbed.Bucket) },
		"/mend": func(*testbed.Member) {
			if victim.Resume(); !victim.Running() {
				victim.Start()
			}
			c.Settle()
		},
	}
	// Only the test's own goroutine may fail it.
	orders, done := make(chan string, 1), make(chan struct{}, 1)
	operator := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		orders <- r.URL.Path
		select {
		case <-done:
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(operator.Close)

	node.Env = append(os.Environ(), "SETTEE_KV="+c.Others(c.Leader(testbed.Bucket))[0].KV, "SETTEE_OPERATOR="+operator.URL)
	var output []byte
	exited := make(chan error, 1)
	go func() {
		var err error
		output, err = node.CombinedOutput()
		exited <- err
	}()
	for {
		select {
		case order := <-orders:
			deeds[order](c.Leader(testbed.Bucket))
			done <- struct{}{}
		case err := <-exited:
			passed(t, output, err)
			return
		}
	}
}
