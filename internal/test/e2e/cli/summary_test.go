package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestABatchThatIsRepeatedDoesNotCountAsOverwritingItself(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("settee set held 0")
	holder := testbed.Dial(t, wire.Options{Address: s.KV, User: testbed.User, Password: testbed.Password, Bucket: testbed.Bucket}, 1)
	cas := holder.OK(&protocol.Packet{Opcode: protocol.OpGetAndLock, Key: []byte("held")}).CAS

	s.write("in", "id,n\nfree,1\nheld,2\n")
	j, db := s.start("settee import in --key id --json"), s.client()
	versions := map[uint64]bool{}
	testbed.Eventually(t, "the batch has been stored twice", func() bool {
		if doc, err := db.Collection("").Get(t.Context(), "free"); err == nil {
			versions[uint64(doc.CAS)] = true
		}
		return len(versions) > 1
	})
	holder.OK(&protocol.Packet{Opcode: protocol.OpUnlock, Key: []byte("held"), CAS: cas})
	require.Zero(t, j.wait(), j.errOut)
	require.JSONEq(t, `{"collection":"_default._default","imported":2,"overwritten":1,"expired":0}`, j.out.String())
}

func TestExpiryGoesByTheDaemonsClock(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.HTTP})
	proxy.ModifyResponse = func(r *http.Response) error {
		r.Header.Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		return nil
	}
	anHourAhead := httptest.NewServer(proxy)
	defer anHourAhead.Close()
	s.write("in", fmt.Sprintf(`{"key":"k","value":1,"expiry":%d}`, time.Now().Add(time.Minute).Unix()))
	require.Contains(t, s.ok("settee import in --json --addr "+anHourAhead.URL), `"expired":1,"imported":0`)
	require.Contains(t, s.ok("settee import in --json"), `"expired":0,"imported":1`)
}
