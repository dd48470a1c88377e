//go:build interop

package console

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const bucketsPath = "/pools/default/buckets"

func TestCreateFlushAndDropABucket(t *testing.T) {
	t.Parallel()
	p := testbed.Serve(t, "")
	b := enter(t, p, "")
	b.expect("nav a", "Buckets")
	b.click("#new-bucket")
	b.answer(markup[0])
	b.expectPart("dialog .error", "<b class=parsed>")
	b.fill("[name=ramQuota]", "32")
	b.fill("[name=numVBuckets]", "4")
	b.fill("[name=maxTTL]", "3600")
	b.click("[name=durabilityMinLevel]")
	b.answer("a%b")
	b.expect("dialog")
	b.expect("nav a", "Overview", "Collections", "Documents", "Buckets")
	made := request(t, p, http.MethodGet, bucketsPath+"/a%25b", "")
	for _, setting := range []string{`"ram":33554432`, `"numVBuckets":4`, `"maxTTL":3600`, `"persistToMajority"`, `"flush":`} {
		require.Contains(t, made, setting)
	}

	request(t, p, http.MethodPut, "/v1/buckets/a%25b/collections/_default._default/documents/k", "1")
	b.expect("td.items", "1")
	b.click(`[aria-label="Flush a%b"]`)
	b.expectPart("dialog", "It holds 1 document.")
	b.answer("a")
	b.expect("dialog .error", "That is not a%b, so nothing was flushed.")
	b.answer("a%b")
	b.expect("dialog")
	b.expect("td.items", "0")

	b.click("#new-bucket")
	b.click("[name=flushEnabled]")
	shown := eval[[]string](b, `["ramQuota", "numVBuckets"].map((name) => document.querySelector("dialog form")[name].placeholder)`)
	b.answer("plain")
	b.expect(`[data-key="plain"] button`, "Drop")
	b.expect("dialog")
	b.expectPart(`tr[data-key="plain"]`, shown[0]+" MiB")
	require.Contains(t, request(t, p, http.MethodGet, bucketsPath+"/plain", ""), `"numVBuckets":`+shown[1])

	b.click(`[aria-label="Drop a%b"]`)
	b.answer("plain")
	b.expect("dialog .error", "That is not a%b, so nothing was dropped.")
	b.answer("a%b")
	b.expect("tbody th", "plain")
	b.expect("#bucket", "plain")
	b.expect("#notices p")
	require.NotContains(t, request(t, p, http.MethodGet, bucketsPath, ""), "a%b")
}

func TestEveryActionByKeyboardAlone(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	c.OK(begin(`{"collection":"8","key":"held"}`))
	b := visit(t, p, "")
	keys := func(keys string) { b.do(chromedp.KeyEvent(keys)) }
	// act types into the dialog that a button opens, which must then close.
	act := func(button, typed string) {
		t.Helper()
		b.tabTo(button)
		keys(kb.Enter)
		b.expectPart("dialog", "")
		keys(typed + kb.Enter)
		testbed.Eventually(t, "the dialog of "+button+" is gone", func() bool { return eval[bool](b, `!document.querySelector("dialog")`) })
	}
	follow := func(link string) {
		t.Helper()
		b.tabTo(link)
		keys(kb.Enter)
	}
	b.expect("#login button", "Log in")
	keys(testbed.User + kb.Tab + testbed.Password + kb.Enter)
	act("#transactions button", kb.Tab)
	b.expect("#transactions .empty", "No transaction is open.")

	follow(`nav a[href$="/buckets"]`)
	act("#new-bucket", "mine"+kb.Tab+"16"+kb.Tab+"2")
	follow(`tbody a[href^="#mine/"]`)
	follow(`nav a[href="#mine/documents"]`)
	b.expect(".keys", "There are no documents here.")
	follow("#new-document")
	keys("k")
	b.tabTo("#value")
	keys("2")
	follow("#save")
	b.expect(value, "2")
	b.expect("dialog")
	require.True(t, b.focused("#new-document"))
	follow("#edit")
	b.expectPart("#value", "")
	keys("4")
	b.do(chromedp.KeyEvent(kb.Enter, chromedp.KeyModifiers(kb.ModifierCtrl)))
	b.expect(value, "42")
	b.expect("dialog")
	act("#delete", kb.Tab)
	b.expect(".keys", "There are no documents here.")
	require.True(t, b.focused("#view"), "the focus must stay near a button that has gone")

	follow(`nav a[href$="/collections"]`)
	act("#new-scope", "s")
	act(`[aria-label="New collection in s"]`, "c")
	act(`[aria-label="Flush s.c"]`, "s.c")
	act(`[aria-label="Drop s.c"]`, "s.c")
	act(`[aria-label="Drop scope s"]`, "s")
	b.expect(".collections h2", "_default")
	follow(`nav a[href$="/buckets"]`)
	act(`[aria-label="Flush mine"]`, "mine")
	act(`[aria-label="Drop mine"]`, "mine")
	b.expect("tbody th", "default")
}
