//go:build interop

package console

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const carts = "#default/documents/shop.carts"

func cart(c *testbed.Conn, key string) (value string, flags uint32) {
	got := c.OK(c.Get(testbed.Carts, key))
	return string(got.Value), binary.BigEndian.Uint32(got.Extras)
}

func requireCart(t *testing.T, c *testbed.Conn, key, want string) {
	t.Helper()
	got, _ := cart(c, key)
	require.Equal(t, want, got)
}

// save types a value into the open editor, which must take it.
func (b *tab) save(text string) {
	b.t.Helper()
	b.fill("#value", text)
	b.click("#save")
	b.expect("dialog")
}

func TestCreateEditAndDelete(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	b := enter(t, p, carts)
	for _, key := range append([]string{"a/../b?c#d%2F é"}, markup...) {
		typed := fmt.Sprintf("{ \"z\":12345678901234567890,\n\t\"1\": [1.50, 1E5], \"z\": %q }\n", key)
		b.click("#new-document")
		b.fill("[name=key]", key)
		b.save(typed)
		b.expect("h2.key", key)
		got, flags := cart(c, key)
		require.Equal(t, typed, got)
		require.EqualValues(t, document.JSONFlags, flags)

		b.click("#edit")
		require.Equal(t, typed, b.typed("#value"))
		b.expect("dialog h2", "Edit "+key)
		b.click("#compact")
		require.Equal(t, fmt.Sprintf(`{"z":12345678901234567890,"1":[1.50,1E5],"z":%q}`, key), b.typed("#value"))
		b.click("#indent")
		require.Equal(t, fmt.Sprintf("{\n  \"z\": 12345678901234567890,\n  \"1\": [\n    1.50,\n    1E5\n  ],\n  \"z\": %q\n}", key), b.typed("#value"))
		b.click("dialog .choices :last-child")
		b.save(key)
		b.expect(value, key)
		_, flags = cart(c, key)
		require.EqualValues(t, document.TextFlags, flags)

		b.click("#delete")
		b.expect("dialog h2", "Delete "+key+"?")
		require.Zero(t, eval[int](b, `document.querySelectorAll(".parsed").length`))
		b.confirm()
		b.expect("dialog")
		b.expect(listedKeys)
		c.Expect(protocol.StatusNotFound, c.Get(testbed.Carts, key))
	}
}

func TestEditKeepsWhatWasNotChanged(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	const key, year2100 = "a\xff", 4102444800
	long := "\ufeffone\r\n" + strings.Repeat("x", 20<<10)
	set := testbed.Expiring(c.Set(testbed.Carts, key, long), year2100)
	binary.BigEndian.PutUint32(set.Extras, 7)
	c.OK(set)
	c.OK(xattrRequest(c, protocol.OpSubdocUpsert, key, "true"))
	c.OK(c.Set(testbed.Carts, "binary", "\xff"))

	b := enter(t, p, carts)
	b.click("#edit")
	b.press("#value", "0")
	b.click("#save")
	b.expect("dialog")
	got, flags := cart(c, key)
	require.Equal(t, "0"+long, got)
	require.EqualValues(t, 7, flags)
	b.expectPart(".facts dd", "2100-01-01 00:00:00 UTC")
	require.Equal(t, "true", string(c.OK(xattrRequest(c, protocol.OpSubdocGet, key, "")).Value))

	expire := func(when string) {
		eval[string](b, `document.querySelector("[name=expiry]").value = %q`, when)
		b.click("#save")
	}
	b.click("#edit")
	require.Equal(t, "2100-01-01T00:00", b.typed("[name=expiry]"))
	expire("2001-01-01T00:00")
	b.expectPart("#problem", "That time has passed")
	expire("2099-02-03T04:05:06")
	b.expectPart(".facts dd", "2099-02-03 04:05:06 UTC")
	b.expect("dialog")

	b.press(".keys [aria-selected=true]", kb.ArrowDown)
	b.expect("#document .buttons button", "Delete")
}

// xattrRequest is a sub-document command about the user xattr "mine".
func xattrRequest(c *testbed.Conn, op protocol.Opcode, key, value string) *protocol.Packet {
	const path, inXattr = "mine", 0x04
	p := c.Keyed(op, testbed.Carts, key)
	p.Extras, p.Value = []byte{0, byte(len(path)), inXattr}, []byte(path+value)
	if value != "" {
		p.Extras = binary.BigEndian.AppendUint32(p.Extras, 4102444800)
	}
	return p
}

func TestConflictKeepsTheTypedText(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	c.OK(c.Set(testbed.Carts, "k", "1"))
	b := enter(t, p, carts)
	b.click("#edit")
	b.fill("#value", `"mine"`)
	for _, rival := range markup[:2] {
		c.OK(c.Set(testbed.Carts, "k", rival))
		b.click(map[string]string{markup[0]: "#save", markup[1]: "#overwrite"}[rival])
		b.expect("#conflict pre", rival)
		b.expectPart("#problem", "has been changed since you opened it")
		require.Equal(t, `"mine"`, b.typed("#value"))
		requireCart(t, c, "k", rival)
	}
	b.fits("conflict")
	c.OK(c.Delete(testbed.Carts, "k"))
	b.click("#save")
	b.expect("#overwrite", "Create it again")
	b.click("#overwrite")
	b.expect("dialog")
	requireCart(t, c, "k", `"mine"`)

	b.click("#edit")
	b.fill("#value", "2")
	c.OK(c.Set(testbed.Carts, "k", "3"))
	b.click("#save")
	b.click("#overwrite")
	b.expect("dialog")
	requireCart(t, c, "k", "2")

	c.OK(c.Set(testbed.Carts, "k", "4"))
	b.click("#delete")
	b.confirm()
	b.expectPart("dialog .error", "has changed since it was listed")
	b.press("dialog button", kb.Escape)
	b.expect(value, "4")

	b.click("#new-document")
	b.fill("#value", "5")
	for key, problem := range map[string]string{"k": "already has that key", "..": "cannot ask for", strings.Repeat("é", 130): "260 bytes"} {
		b.fill("[name=key]", key)
		b.click("#save")
		b.expectPart("#problem", problem)
	}
	requireCart(t, c, "k", "4")

	eval[string](b, `location.hash = "default/overview"`)
	b.expect("#items .figure", "1")
	p.Stop()
	b.fill("[name=key]", "new")
	b.click("#save")
	b.expectPart("#problem", "may or may not have been made")
	b.press("#value", kb.Escape)
	b.expectPart("#problem", "Your changes are not saved.")
	require.Equal(t, "5", b.typed("#value"))
	b.press("#value", kb.Escape)
	b.expect("dialog")
}

func TestNewDocumentShowsBeyondThePage(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	for i := range 50 {
		c.OK(c.Set(testbed.Carts, fmt.Sprint("a", i), "1"))
	}
	b := enter(t, p, carts)
	b.click("#new-document")
	b.fill("[name=key]", "z")
	b.save("26")
	b.expect(listedKeys, "z")

	b.search("")
	b.expectPart(listedKeys, "a0")
	b.click("#next")
	b.expect(listedKeys, "z")
	b.click("#delete")
	b.confirm()
	b.expect(".pager .muted", "Page 1")
	code, _ := testbed.Request(t, p.HTTP, http.MethodGet, "/v1/buckets/default/collections/shop.carts/documents/z", "")
	require.Equal(t, http.StatusNotFound, code)
}

func TestSyntaxErrorsShowWhereTheyAre(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	b := enter(t, p, carts)
	b.click("#new-document")
	b.fill("[name=key]", "k")
	// The cursor must go to the caret.
	for marked, want := range map[string]string{
		"{\n  \"a\": 1\n  ^\"b\": 2\n}": "Line 3, column 3: expected a comma or }.",
		`{"a":1,^}`:                     "Line 1, column 8: expected a name in double quotes.",
		`{"a" ^1}`:                      "Line 1, column 6: expected a colon.",
		`["😀", ^007]`:                   "Line 1, column 7: this is not a JSON number.",
		`[^<b class=parsed>]`:           "Line 1, column 2: expected a value.",
		"[\"a^\n]":                      "Line 1, column 4: the string has no closing quote.",
		`"C:^\dir"`:                     `Line 1, column 4: this is not an escape; write a backslash as \\.`,
		`{} ^{}`:                        "Line 1, column 4: there is more after the end of the value.",
		`[[1]^`:                         "Line 1, column 5: expected a comma or ].",
	} {
		before, after, _ := strings.Cut(marked, "^")
		b.fill("#value", before+after)
		b.expect("#syntax .error", want)
		b.click("#save")
		require.Equal(t, before, eval[string](b, `document.activeElement.value.slice(0, document.activeElement.selectionStart)`))
	}
	c.Expect(protocol.StatusNotFound, c.Get(testbed.Carts, "k"))

	// The browser's own parser judges each text that is one character away from a sample.
	eval[bool](b, `import("./console/json.js").then((module) => { window.json = module; }), true`)
	testbed.Eventually(t, "the module loads", func() bool { return eval[bool](b, `"json" in window`) })
	require.Empty(t, eval[[]string](b, `{
		const sample = %q, parses = (text) => { try { JSON.parse(text); return true; } catch { return false; } };
		[...sample].flatMap((_, at) => ["", ...%q].flatMap((c) => [0, 1].map((cut) => sample.slice(0, at) + c + sample.slice(at + cut))))
			.filter((text) => parses(text) !== (json.firstMistake(text) === null) ||
				(parses(text) && JSON.stringify(JSON.parse(json.layOut(json.tokensOf(text)).join(""))) !== JSON.stringify(JSON.parse(text))));
	}`, ` {"a\u00e9\\":[-0.5e+10,0,true,null,{},[]],"":{"b":"\" x"}} `, "{}[],:\"\\01.-+eEux \n\t\u00a0"))
}
