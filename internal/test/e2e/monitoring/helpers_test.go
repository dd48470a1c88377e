package monitoring

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	bucketPath = "/v1/buckets/default"
	shopPath   = "/pools/default/buckets/default/scopes/shop/collections"
)

type reply struct {
	code   int
	header http.Header
	body   string
}

// getAs makes a request as a user whose password is [testbed.Password], or with
// no login. The headers are names and values in turn.
func getAs(t *testing.T, address, user, path string, headers ...string) reply {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+path, nil)
	require.NoError(t, err)
	if r.Close = true; user != "" {
		r.SetBasicAuth(user, testbed.Password)
	}
	for ; len(headers) > 0; headers = headers[2:] {
		r.Header.Set(headers[0], headers[1])
	}
	response, err := (&http.Client{Timeout: testbed.Timeout}).Do(r)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return reply{response.StatusCode, response.Header, string(body)}
}

func succeed(t *testing.T, n *testbed.Node, method, path, body string) string {
	t.Helper()
	code, answer := n.Request(method, path, body)
	require.Equal(t, http.StatusOK, code, answer)
	return answer
}

func read[T any](t *testing.T, n *testbed.Node, path string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(succeed(t, n, http.MethodGet, path, "")), &value))
	return value
}

func bucketStatus(t *testing.T, n *testbed.Node) status.Bucket {
	t.Helper()
	return read[status.Bucket](t, n, bucketPath+"/status")
}

// samples are a scrape's values by series, less the prefix and the default bucket's label.
type samples map[string]float64

var shorten = strings.NewReplacer("settee_", "", `{bucket="default"}`, "", `bucket="default",`, "", `"`, "")

func scrape(t *testing.T, n *testbed.Node) samples {
	t.Helper()
	all := samples{}
	for line := range strings.Lines(succeed(t, n, http.MethodGet, "/metrics", "")) {
		if cut := strings.LastIndexByte(line, ' '); line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[cut:]), 64)
			require.NoError(t, err)
			all[shorten.Replace(line[:cut])] = value
		}
	}
	return all
}

// expect waits until one scrape has all these values, and returns it.
func expect(t *testing.T, n *testbed.Node, want samples) (got samples) {
	t.Helper()
	var wrong []string
	defer func() {
		if len(wrong) > 0 {
			t.Log(wrong)
		}
	}()
	testbed.Eventually(t, fmt.Sprint("the metrics have ", want), func() bool {
		got, wrong = scrape(t, n), nil
		for series, value := range want {
			if have, found := got[series]; !found || have != value {
				wrong = append(wrong, fmt.Sprintf("%s is %v (present: %t)", series, have, found))
			}
		}
		return len(wrong) == 0
	})
	return got
}

// fill stores documents k0, k1 and so on in shop.carts.
func fill(c *testbed.Conn, count int, value string) {
	for i := range count {
		c.OK(c.Set(testbed.Carts, fmt.Sprint("k", i), value))
	}
}

func begin(locks string) *protocol.Packet {
	return testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":600000,"locks":[`+locks+`]}`)
}

func replicaOf(source *testbed.Node) func(*config.Config) {
	return func(cfg *config.Config) {
		cfg.Buckets[0].Scopes = nil
		cfg.Buckets[0].ReplicaOf = &config.Source{Address: source.KV, Bucket: testbed.Bucket, User: testbed.User, Password: testbed.Password}
	}
}

// disk is a file system whose free space a test sets, and whose log's fsyncs it can hold up.
type disk struct {
	vfs.FS
	free    atomic.Uint64
	resumed atomic.Pointer[chan struct{}]
	spared  atomic.Int64 // fsyncs that still pass during a stall
}

const roomy = 1 << 40

func startOnDisk(t *testing.T, changes ...func(*config.Config)) (*testbed.Node, *disk) {
	n, d := testbed.New(t), &disk{}
	d.free.Store(roomy)
	n.Wrap = func(fs vfs.FS) vfs.FS {
		d.FS = errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
			syncs := op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
			if resumed := d.resumed.Load(); resumed != nil && syncs && strings.HasSuffix(op.Path, ".log") && d.spared.Add(-1) < 0 {
				<-*resumed
			}
			return nil
		}))
		return d
	}
	for _, change := range changes {
		change(n.Options.Config)
	}
	t.Cleanup(d.resume)
	n.Start()
	return n, d
}

func (d *disk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load(), TotalBytes: roomy}, nil
}

func (d *disk) stall() { d.stallAfter(0) }

func (d *disk) stallAfter(fsyncs int64) {
	d.spared.Store(fsyncs)
	d.resumed.Store(new(make(chan struct{})))
}

func (d *disk) resume() {
	if resumed := d.resumed.Swap(nil); resumed != nil {
		close(*resumed)
	}
}
