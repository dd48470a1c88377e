//go:build interop

package console

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const shopVBuckets = 64

var shopHCL = fmt.Sprintf(`
user "checkout" {
  password = %[1]q
  role     = "writer"
}
user "reports" {
  password = %[1]q
  role     = "reader"
}
bucket "default" {
  vbuckets = %[2]d
  memory   = "128MiB"
  scope "shop" { collections = ["carts", "orders", "products"] }
  scope "web" { collections = ["sessions"] }
}`, testbed.Password, shopVBuckets)

// shop starts a daemon that is busy until the test ends: with reads and writes,
// a queue of transactions, and streams of which one has stalled.
func shop(t *testing.T) *testbed.Process {
	p := testbed.Serve(t, shopHCL)
	dial := func(user string) *testbed.Conn { return connect(t, p, user, shopVBuckets) }
	var workers sync.WaitGroup
	for name, window := range map[string]string{"search-indexer": "", "warehouse-sync": "", "nightly-export": "2000000"} {
		c := dial("reports")
		subscribe(c, name, window, shopVBuckets)
		go func() {
			for err := c.SetReadDeadline(time.Time{}); err == nil; { // until the test closes it
				_, err = c.Receive()
			}
		}()
	}
	holder := dial("checkout")
	holder.OK(begin(`{"collection":"9","key":"order:7041"}`))
	dial("checkout").Post(begin(`{"collection":"9","start":"order:7000","end":"order:7100"}`))
	dial("checkout").Post(begin(`{"collection":"9","key":"order:7041","mode":"shared"}`))

	customers := dial("checkout")
	workers.Go(func() {
		if err := trade(t, customers); t.Context().Err() == nil { // whose end kills the daemon
			assert.NoError(t, err)
		}
	})
	t.Cleanup(workers.Wait)
	return p
}

// trade sends batches whose size swells and ebbs, until the test ends.
func trade(t *testing.T, c *testbed.Conn) error {
	const cart = `{"customer":"c-%05d","currency":"EUR","items":[{"sku":"SOFA-%03d","quantity":1,"price":849.00},` +
		`{"sku":"CUSHION-12","quantity":%d,"price":24.50}],"gift":false,"coupon":null}`
	chance := rand.New(rand.NewPCG(1, 1))
	if err := c.SetDeadline(time.Time{}); err != nil {
		return err
	}
	pace := time.NewTicker(5 * time.Millisecond)
	defer pace.Stop()
	for began := time.Now(); t.Context().Err() == nil; <-pace.C {
		seconds := time.Since(began).Seconds()
		batch := make([]*protocol.Packet, int(30+10*math.Sin(seconds/6)+4*math.Sin(seconds/1.7)))
		for i := range batch {
			n := int(40_000 * math.Pow(chance.Float64(), 3))
			switch key := fmt.Sprintf("cart:%05d", n); chance.IntN(16) {
			case 0, 1, 2:
				batch[i] = c.Set(testbed.Carts, key, fmt.Sprintf(cart, n, n%997, 1+n%4))
			case 3:
				batch[i] = c.Set(testbed.Orders, fmt.Sprint("order:", 10_000+n), fmt.Sprintf(`{"cart":%q,"paid":true}`, key))
			default:
				batch[i] = c.Get(testbed.Carts, key)
			}
		}
		if err := c.Send(batch...); err != nil {
			return err
		}
		for range batch {
			if _, err := c.Receive(); err != nil {
				return err
			}
		}
	}
	return nil
}

// TestEveryViewFitsUnderLoad waits a minute for the plots to fill, if it is to leave pictures.
func TestEveryViewFitsUnderLoad(t *testing.T) {
	b := enter(t, shop(t), "")
	points := 2
	if os.Getenv("SETTEE_SCREENSHOTS") != "" {
		points = 58
	}
	for n := range points {
		testbed.Eventually(t, "the plots grow", func() bool {
			return eval[int](b, `document.querySelector("#throughput .line").getAttribute("d").split("L").length`) > n
		})
	}
	b.await(".legend dd", "five figures, with traffic", func(got []string) bool {
		return len(got) == 5 && got[0] != "0" && got[1] != "0" && got[2] != "–" && got[3] != "–"
	})
	b.expectPart("#transactions .head", "1 holding, 2 waiting")
	b.expectPart("#streams li", "64 vbuckets")

	for _, view := range []struct{ name, ready string }{
		{"overview", "#streams li"}, {"collections", "tbody tr"}, {"buckets", "tbody tr"}, {"documents", "#document pre"},
	} {
		b.open(view.name)
		b.expectPart(view.ready, "")
		b.fits(view.name)
	}
	b.resize(1280, 800)
	b.click("#edit")
	b.click("#indent")
	b.fill("#value", strings.Replace(b.typed("#value"), `"EUR",`, `"EUR"`, 1))
	b.click("#save")
	b.fits("editor")
}

// fits checks the page at four widths, and leaves pictures of it in both themes
// if SETTEE_SCREENSHOTS names a directory.
func (b *tab) fits(name string) {
	b.t.Helper()
	dir := os.Getenv("SETTEE_SCREENSHOTS")
	for _, width := range []int64{1280, 1070, 750, 360} {
		b.resize(width, 800)
		assert.Empty(b.t, b.overflowing(), "%s at %d pixels", name, width)
		if dir == "" {
			continue
		}
		require.NoError(b.t, os.MkdirAll(dir, 0o755))
		for _, theme := range []string{"light", "dark"} {
			b.prefer(theme)
			b.expect("#theme", map[string]string{"light": "Dark", "dark": "Light"}[theme])
			path := filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", name, width, theme))
			require.NoError(b.t, os.WriteFile(path, run(b, chromedp.FullScreenshot(100)), 0o644))
		}
	}
}

func TestLongestNamesFit(t *testing.T) {
	t.Parallel()
	bucket, name := strings.Repeat("b", 100), strings.Repeat("n", 251)
	p := testbed.Serve(t, fmt.Sprintf("bucket %q {\nvbuckets = 1024\nscope %q { collections = [%[2]q] }\n}", bucket, name))
	code, body := testbed.Request(t, p.HTTP, http.MethodPost, "/v1/buckets/"+bucket+"/txn",
		fmt.Sprintf(`{"ops":[{"op":"upsert","collection":"%s.%[1]s","key":%q,"value":%[1]q}]}`, name, name[:246]))
	require.Equal(t, http.StatusOK, code, body)
	b := enter(t, inCluster(t, p).front, "")
	for view, ready := range map[string]string{"overview": ".map i", "collections": "tbody tr", "buckets": "tbody tr", "documents": "#document pre"} {
		b.open(view)
		b.expectPart(ready, "")
		b.fits("longest-" + view)
	}
	b.open("documents")
	b.click("#edit")
	b.expectPart("#value", "")
	b.fits("longest-editor")
}

// overflowing names the parts of the page whose content sticks out sideways.
func (b *tab) overflowing() []string {
	b.t.Helper()
	return eval[[]string](b, `[...document.querySelectorAll("html, .card, .scroll, .tile, .legend, nav, td, th")]
		.filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.tagName + "#" + e.id + "." + e.className)`)
}
