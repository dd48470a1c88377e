//go:build interop

package console

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const listedKeys, value = ".keys .key", "#document pre"

func (b *tab) search(prefix string) {
	b.t.Helper()
	b.fill("#prefix", prefix)
	b.press("#prefix", kb.Enter)
}

func TestPagesAndPrefixes(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	var keys []string
	for i := range 120 {
		keys = append(keys, fmt.Sprintf("k%03d", i))
		c.OK(c.Set(testbed.Carts, keys[i], fmt.Sprint(i)))
	}
	c.OK(c.Set(testbed.Orders, "o1", "1"))
	b := enter(t, p, "#default/documents")
	b.expect(listedKeys, keys[:50]...)
	b.click("#next")
	b.expect(listedKeys, keys[50:100]...)
	b.click("#next")
	b.expect(listedKeys, keys[100:]...)
	b.expect(".pager [aria-disabled=true]", "Next")
	b.click("#previous")
	b.expect(listedKeys, keys[50:100]...)
	b.click(".keys :nth-child(3 of [role=option])")
	b.expect(value, "52")
	b.press(".keys [aria-selected=true]", kb.ArrowDown)
	b.expect(value, "53")

	b.search("k11")
	b.expect(listedKeys, keys[110:]...)
	b.search("o")
	b.expect(".keys", "No key starts with that.")
	b.choose("#collection", "shop.orders")
	b.expect(listedKeys, "o1")

	c.OK(begin(`{"collection":"9"}`))
	c.OK(c.Set(testbed.Orders, "o2", "uncommitted"))
	b.search("p")
	b.expect(".keys", "No key starts with that.")
	b.search("o")
	b.expect(listedKeys, "o1")
	b.expect(".documents .notice")
}

func TestValuesShowAsStored(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	const numbers, year2100 = `{"z":12345678901234567890,"a":[1.50,{}]}`, 4102444800
	cas := c.OK(testbed.Expiring(c.Set(testbed.Carts, "a", numbers), year2100)).CAS
	c.OK(c.Set(testbed.Carts, "b\xff", "\x00\xffA"))
	c.OK(c.Set(testbed.Carts, "c\u202e", strings.Repeat("x", 20<<10)))
	b := enter(t, p, "#default/documents/shop.carts")
	b.expect(listedKeys, "a", `b\xff`, `c\u{202e}`)
	b.expect(value, "{\n  \"z\": 12345678901234567890,\n  \"a\": [\n    1.50,\n    {}\n  ]\n}")
	b.expect(".facts dd", "JSON, 40 B", fmt.Sprint(cas), "0x00000000", "2100-01-01 00:00:00 UTC")
	b.click("#document .choices :last-child")
	b.expect(value, numbers)

	b.press(".keys [aria-selected=true]", kb.ArrowDown)
	require.Regexp(t, `^0000  00 ff 41 +··A$`, b.texts(value)[0])
	b.press(".keys [aria-selected=true]", kb.ArrowDown)
	b.expect(value, strings.Repeat("x", 16<<10))
	b.expectPart("#document .cut", "all 20 KiB")
}

// Each piece would make an element of the class "parsed" if it were taken for markup.
var markup = []string{
	`"><b class=parsed>bold</b>`,
	`&lt;<img class=parsed src=parsed.png>`,
	`</pre><script class=parsed>throw 1</script>`,
}

func TestMarkupShowsAsText(t *testing.T) {
	t.Parallel()
	const user = `<i class=parsed>ann`
	p, c := start(t, fmt.Sprintf("user %q {\npassword = %q\nrole = \"admin\"\n}", user, testbed.Password))
	for _, text := range markup {
		c.OK(c.Set(testbed.Carts, text, text))
		c.OK(c.Set(testbed.Orders, text, fmt.Sprintf("{%q:%[1]q}", text)))
	}
	b := visit(t, p, "#default/documents/shop.carts")
	shows := func(selector, text string) {
		t.Helper()
		b.expectPart(selector, text)
		require.Zero(t, eval[int](b, `document.querySelectorAll(".parsed").length`))
	}
	b.logIn(user, testbed.Password)
	shows("footer", user)
	for collection, format := range map[string]string{"shop.carts": "%s", "shop.orders": "{\n  %q: %[1]q\n}"} {
		b.choose("#collection", collection)
		b.expect(value, fmt.Sprintf(format, markup[0]))
		b.expect(listedKeys, markup...)
		for _, text := range markup {
			shows("h2.key", text)
			shows(value, fmt.Sprintf(format, text))
			b.press(".keys [aria-selected=true]", kb.ArrowDown)
		}
	}

	text := markup[2]
	connect(t, p, user, vbuckets).OK(begin(fmt.Sprintf(`{"collection":"8","key":%q}`, text)))
	subscribe(c, text, "", 1)
	b.open("overview")
	shows("#transactions code", text)
	shows("#transactions .row", user)
	shows("#streams b", text)

	b.open("collections")
	b.click("#new-scope")
	b.answer(text)
	shows("dialog .error", text)
	eval[string](b, `location.hash = %q`, "default/documents/"+url.PathEscape("shop."+text))
	shows("#collection", text)

	require.Equal(t, "TypeError", eval[string](b, `try { document.createElement("p").innerHTML = "<b>"; "parsed" } catch (e) { e.name }`),
		"the policy must refuse markup even to the page's own scripts")
	b.forgive("TrustedHTML")
}
