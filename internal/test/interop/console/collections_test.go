//go:build interop

package console

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// answer fills the open dialog's name, and confirms.
func (b *tab) answer(name string) {
	b.t.Helper()
	b.fill("dialog [name=name]", name)
	b.confirm()
}

func (b *tab) confirm() {
	b.t.Helper()
	b.click("dialog .buttons :last-child")
}

func TestCreateScopesAndCollections(t *testing.T) {
	t.Parallel()
	p, _ := start(t, "")
	b := enter(t, p, "#default/collections")
	b.click("#new-scope")
	b.answer("shop")
	b.expectPart("dialog .error", "already exists")
	b.answer("a%b")
	b.expect(`[aria-label="Scope a%b"] .empty`, "This scope has no collections.")
	b.expect("dialog")

	b.click(`[aria-label="New collection in a%b"]`)
	b.fill("dialog [name=maxTTL]", "5400")
	b.answer("sessions")
	b.expectPart(`[data-key="a%b.sessions"]`, "1 h 30 min")
	require.Contains(t, manifest(t, p), `{"name":"sessions","uid":"a","maxTTL":5400,`)
	b.click(`[data-key="a%b.sessions"] a`)
	b.expect(".keys", "There are no documents here.")
	require.Equal(t, "a%b.sessions", eval[string](b, `document.querySelector("#collection").value`))
}

func TestDropNeedsTheName(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	b := enter(t, p, "#default/collections")
	c.OK(c.Set(testbed.Carts, "a", "1"))
	c.OK(c.Set(testbed.Carts, "b", "1"))
	b.expect("td.items", "0", "2", "0")

	b.click(`[aria-label="Drop shop.carts"]`)
	b.expectPart("dialog", "It holds 2 documents.")
	b.answer("shop.orders")
	b.expect("dialog .error", "That is not shop.carts, so nothing was dropped.")
	b.click("dialog .buttons :first-child")
	b.expect("dialog")
	require.Contains(t, manifest(t, p), "carts")

	b.click(`[aria-label="Drop shop.carts"]`)
	b.answer("shop.carts")
	b.expect("tbody th", "_default", "orders")
	b.expect("dialog")
	require.NotContains(t, manifest(t, p), "carts")

	b.click(`[aria-label="Drop scope shop"]`)
	b.answer("shop")
	b.expect(".collections h2", "_default")
	require.NotContains(t, manifest(t, p), "shop")
}

func TestFlushACollection(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	c.OK(c.Set(testbed.Carts, "a", "1"))
	c.OK(c.Set(testbed.Orders, "b", "1"))
	b := enter(t, p, "#default/collections")
	b.click(`[aria-label="Flush shop.carts"]`)
	b.answer("carts")
	b.expect("dialog .error", "That is not shop.carts, so nothing was flushed.")
	c.OK(c.Get(testbed.Carts, "a"))
	b.answer("shop.carts")
	b.expect("dialog")
	b.expect("td.items", "0", "0", "1")
}
