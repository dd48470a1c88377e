//go:build interop

package console

import (
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

const reader = `
user "zoë" {
  password = "pä55:wörd"
  buckets  = { "default" = "reader" }
}
bucket "other" { memory = "16MiB" }
`

func TestLogInAndOut(t *testing.T) {
	t.Parallel()
	p, c := start(t, reader)
	c.OK(c.Set(testbed.Carts, "private-key", "1"))
	b := visit(t, p, "#default/documents/shop.carts")
	b.logIn(testbed.User, "wrong")
	b.expect("#login .error", "The user name or the password is wrong.")
	b.logIn(testbed.User, testbed.Password)
	b.expect("h2.key", "private-key")
	b.expectPart("footer", "logged in as admin")

	b.choose("#bucket", "other")
	b.expect(".keys", "There are no documents here.")
	b.do(chromedp.Reload())
	b.expect("#collection", "_default._default")
	require.Equal(t, "other · Documents · settee", run(b, chromedp.Title()))

	b.choose("#bucket", "default")
	b.expect("h2.key", "private-key")
	b.click("#logout")
	b.expect("#login button", "Log in")
	require.NotContains(t, eval[string](b, `document.body.textContent`), "private-key")
	require.Zero(t, eval[int](b, `sessionStorage.length + localStorage.length`))
}

func TestReaderOnlyLooksUntilRemoved(t *testing.T) {
	t.Parallel()
	p, _ := start(t, reader)
	b := visit(t, p, "#default/collections")
	b.logIn("zoë", "pä55:wörd")
	b.expect("tbody th", "_default", "carts", "orders")
	b.expect("#bucket", "default")
	b.expect("#view button")

	eval[string](b, `location.hash = "other/overview"`)
	b.expectPart("#notices", `This needs the role reader in the bucket "other".`)

	p.HCL = testbed.DefaultBucket
	p.WriteConfig()
	p.Signal(syscall.SIGHUP)
	b.expect("#login .error", "The daemon no longer accepts your login.")
}

func TestThemeFollowsTheSystemUntilChosen(t *testing.T) {
	t.Parallel()
	p, _ := start(t, "")
	b := enter(t, p, "")
	background := func() string { return eval[string](b, `getComputedStyle(document.body).backgroundColor`) }
	b.prefer("light")
	light := background()
	b.prefer("dark")
	b.expect("#theme", "Light")
	require.NotEqual(t, light, background())
	b.click("#theme")
	b.do(chromedp.Reload())
	b.expect("#theme", "Dark")
	require.Equal(t, light, background())
}
