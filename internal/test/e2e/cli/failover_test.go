package cli

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func TestARequestIsRepeatedOnlyForWantOfALeader(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	var asked atomic.Int32
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		assert.Equal(t, "name=a", string(body))
		code, status := protocol.CodeTemporary, http.StatusServiceUnavailable
		switch asked.Add(1) {
		case 1, 2:
			w.Header().Set("Retry-After", "1")
		case 3:
			code, status = protocol.CodeAmbiguous, http.StatusInternalServerError
		}
		w.Header().Set(protocol.CodeHeader, string(code))
		http.Error(w, `{"error":"no"}`, status)
	}))
	defer node.Close()
	s.failsWith(protocol.CodeAmbiguous, "settee scope create a --addr "+node.URL)
	s.failsWith(protocol.CodeTemporary, "settee scope create a --addr "+node.URL)
	require.EqualValues(t, 4, asked.Load())
}

func TestCommandsFollowTheLeader(t *testing.T) {
	t.Parallel()
	s, n := newShell(t, testbed.DefaultBucket), testbed.Start(t)
	f := testbed.NewFacade(t, n, nil)
	// The first node of the map is of no use, so only the one that was asked will do.
	f.Freeze(0)
	f.Lead(1)
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/pools/default/b/default" {
			_, _ = w.Write(f.Config(2))
			return
		}
		httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: n.HTTP}).ServeHTTP(w, r)
	}))
	defer node.Close()
	at := " --addr " + node.URL
	s.ok("settee set k v" + at)
	require.Equal(t, "v", s.ok("settee get k"+at))

	var lines strings.Builder
	for i := range 100 {
		fmt.Fprintf(&lines, `{"key":"i%d","value":1}`+"\n", i)
	}
	s.write("records", lines.String())
	var writes atomic.Int32
	f.Intercept(func(p *protocol.Packet) protocol.Status {
		switch {
		case p.Opcode == protocol.OpDelete:
			return protocol.StatusAmbiguous
		case p.Opcode == protocol.OpAddQ && writes.Add(1) == 50:
			f.Lead(2)
			return protocol.StatusNotMyVBucket
		}
		return protocol.StatusOK
	})
	require.Contains(t, s.ok("settee import records"+at), "100 documents")
	require.Equal(t, 100, strings.Count(s.ok("settee scan --prefix i"+at), "\n"))
	s.failsWith(protocol.CodeAmbiguous, "settee delete k"+at)
}
