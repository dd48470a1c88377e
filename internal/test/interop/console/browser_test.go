//go:build interop

// Package console drives the console of the real binary in headless Chromium.
// Every test also fails if the page throws, breaks its security policy, or asks
// anyone but the daemon for anything.
package console

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// tab is a browser of its own, showing one daemon's console.
type tab struct {
	t      *testing.T
	ctx    context.Context
	origin string

	mu       sync.Mutex
	requests []string
	faults   []string
}

// visit opens the console at an address such as "#default/documents".
func visit(t *testing.T, p *testbed.Process, address string) *tab {
	t.Helper()
	b := &tab{t: t, origin: "http://" + p.HTTP + "/"}
	// Chromium's own services must not reach out from a test.
	offline := chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	options := append(chromedp.DefaultExecAllocatorOptions[:], offline, chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("hide-scrollbars", true), chromedp.DisableGPU, chromedp.StartTimeout(testbed.Timeout))
	allocator, release := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, quit := chromedp.NewContext(allocator, chromedp.WithListener(b.hear))
	b.ctx = ctx
	t.Cleanup(func() {
		quit()
		release()
		b.mu.Lock()
		defer b.mu.Unlock()
		assert.Empty(t, b.faults)
		assert.Contains(t, b.requests, "console/main.js", "the test must hear of the page's requests")
	})
	require.NoError(t, chromedp.Do(ctx), "this test needs Chromium")
	b.resize(1280, 800)
	b.do(chromedp.Navigate(b.origin + address))
	return b
}

// enter is visit, logged in as the admin.
func enter(t *testing.T, p *testbed.Process, address string) *tab {
	t.Helper()
	b := visit(t, p, address)
	b.logIn(testbed.User, testbed.Password)
	b.expect("#pulse", "Live")
	return b
}

func (b *tab) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		path, ours := strings.CutPrefix(e.Request.URL, b.origin)
		// The browser draws its own icon in a date's field from such a URL.
		if b.requests = append(b.requests, path); !ours && !strings.HasPrefix(path, "data:image/svg+xml") {
			b.faults = append(b.faults, "a request for "+path)
		}
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, (&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		b.faults = append(b.faults, fmt.Sprint("a call of console.", e.Type))
	case *log.EventEntryAdded:
		// The browser also logs each refusal by the API, which tests provoke.
		refusal := e.Entry.Source == "network" && !strings.Contains(e.Entry.URL, "/console/")
		if !refusal && (e.Entry.Level == "error" || e.Entry.Level == "warning") {
			b.faults = append(b.faults, e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

// forgive waits for a fault that the test has provoked, and forgets it.
func (b *tab) forgive(part string) {
	b.t.Helper()
	testbed.Eventually(b.t, "the browser reports "+part, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		before := len(b.faults)
		b.faults = slices.DeleteFunc(b.faults, func(fault string) bool { return strings.Contains(fault, part) })
		return len(b.faults) < before
	})
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testbed.Timeout)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	require.NoError(b.t, err)
	return result
}

func eval[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...))
}

// texts returns the text of each element that matches and is on show.
func (b *tab) texts(selector string) []string {
	b.t.Helper()
	return eval[[]string](b, `[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).map((e) => e.textContent)`, selector)
}

func (b *tab) await(selector, what string, holds func(texts []string) bool) {
	b.t.Helper()
	var got []string
	held := false
	defer func() {
		if !held {
			b.t.Logf("%s shows %q", selector, got)
		}
	}()
	testbed.Eventually(b.t, selector+" shows "+what, func() bool {
		got = b.texts(selector)
		held = holds(got)
		return held
	})
}

// expect waits until the elements on show have exactly these texts.
func (b *tab) expect(selector string, want ...string) {
	b.t.Helper()
	b.await(selector, fmt.Sprintf("%q", want), func(got []string) bool { return slices.Equal(got, want) })
}

// expectPart waits until some element on show has this within its text.
func (b *tab) expectPart(selector, part string) {
	b.t.Helper()
	b.await(selector, part, func(got []string) bool {
		return slices.ContainsFunc(got, func(text string) bool { return strings.Contains(text, part) })
	})
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.expectPart(selector, "")
	at := eval[[2]float64](b, `{
		const e = document.querySelector(%q);
		e.scrollIntoView({ block: "center" });
		const box = e.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2];
	}`, selector)
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

func (b *tab) press(selector, keys string) {
	b.t.Helper()
	b.expectPart(selector, "")
	eval[chromedp.Void](b, `document.querySelector(%q).focus()`, selector)
	b.do(chromedp.KeyEvent(keys))
}

// fill types over the text of a field.
func (b *tab) fill(selector, text string) {
	b.t.Helper()
	b.click(selector)
	eval[chromedp.Void](b, `document.querySelector(%q).select()`, selector)
	_, err := chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: text})
	require.NoError(b.t, err)
}

// tabTo presses Tab until the element has the focus.
func (b *tab) tabTo(selector string) {
	b.t.Helper()
	b.expectPart(selector, "")
	for presses := 0; !b.focused(selector); presses++ {
		require.Less(b.t, presses, 60, "Tab must reach %s", selector)
		b.do(chromedp.KeyEvent(kb.Tab))
	}
}

func (b *tab) focused(selector string) bool {
	b.t.Helper()
	return eval[bool](b, `document.activeElement.matches(%q)`, selector)
}

// typed returns what a field holds.
func (b *tab) typed(selector string) string {
	b.t.Helper()
	b.expectPart(selector, "")
	return eval[string](b, `document.querySelector(%q).value`, selector)
}

// choose picks an option, whose pop-up a headless browser does not draw.
func (b *tab) choose(selector, option string) {
	b.t.Helper()
	b.expectPart(selector, option)
	eval[bool](b, `{ const e = document.querySelector(%q); e.value = %q; e.dispatchEvent(new Event("change")); }`, selector, option)
}

func (b *tab) logIn(user, password string) {
	b.t.Helper()
	b.fill("#login [name=user]", user)
	b.fill("#login [name=password]", password)
	b.click("#login button")
}

func (b *tab) open(view string) {
	b.t.Helper()
	b.click(`nav a[href$="/` + view + `"]`)
	b.expectPart("#view > ."+view, "")
}

func (b *tab) resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
}

// prefer sets the system's theme to "light" or "dark".
func (b *tab) prefer(theme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}})
	require.NoError(b.t, err)
}
