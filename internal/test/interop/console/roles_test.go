//go:build interop

package console

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/settee/settee/internal/test/testbed"
)

const writes = "#new-document, #edit, #delete"

func TestOnlyWhatTheRoleAllowsIsOffered(t *testing.T) {
	t.Parallel()
	const user = "user %q {\npassword = %q\nbuckets = { default = %q }\n}\n"
	p, c := start(t, fmt.Sprintf(user+user+user,
		"reader", testbed.Password, "reader", "writer", testbed.Password, "writer", "owner", testbed.Password, "admin"))
	c.OK(c.Set(testbed.Carts, "cart", "1"))
	c.OK(begin(`{"collection":"8","key":"held"}`))

	write := []string{"New document", "Edit", "Delete"}
	manage := []string{"New scope", "New collection", "Flush", "Drop", "Drop scope", "New collection", "Flush", "Drop", "Flush", "Drop"}
	b := visit(t, p, "")
	for name, want := range map[string]struct{ overview, collections, documents, buckets []string }{
		"reader":     {},
		"writer":     {documents: write},
		"owner":      {[]string{"End"}, manage, write, []string{"Flush"}},
		testbed.User: {[]string{"End"}, manage, write, []string{"New bucket", "Flush"}},
	} {
		b.logIn(name, testbed.Password)
		b.expect("#transactions .badge", "holds")
		b.expect("#transactions button", want.overview...)
		b.open("collections")
		b.expect("tbody th", "_default", "carts", "orders")
		b.expect("#view button", want.collections...)
		b.open("documents")
		b.expect("h2.key", "cart")
		b.expect(writes, want.documents...)
		b.open("buckets")
		b.expect("tbody th", "default")
		b.expect("#view button", want.buckets...)
		b.click("#logout")
	}
}

func TestNarrowedRoles(t *testing.T) {
	t.Parallel()
	p, c := start(t, "")
	c.OK(c.Set(testbed.Carts, "cart", "1"))
	c.OK(c.Set(testbed.Orders, "order", "1"))
	b := visit(t, p, "")
	become := func(name, roles string, views ...string) {
		t.Helper()
		request(t, p, http.MethodPut, "/settings/rbac/users/local/"+name, url.Values{"password": {testbed.Password}, "roles": {roles}}.Encode())
		b.logIn(name, testbed.Password)
		b.expect("nav a", views...)
	}
	leave := func() {
		t.Helper()
		b.expect(".notice")
		b.open("buckets")
		b.expect("tbody th", "default")
		b.expect("#view button")
		b.click("#logout")
	}

	become("clerk", "data_reader[default:shop],data_writer[default:shop:orders]", "Collections", "Documents", "Buckets")
	b.expect("tbody th a", "carts", "orders")
	b.expect("#view button")
	b.open("documents")
	b.expect("h2.key", "cart")
	b.expect(writes)
	b.choose("#collection", "shop.orders")
	b.expect("h2.key", "order")
	b.expect(writes, "New document", "Edit", "Delete")
	leave()

	become("sensor", "data_writer[default:shop:orders],data_monitoring[default:shop:carts]", "Collections", "Documents", "Buckets")
	b.expect("td.items", "1", "–")
	b.expect("tbody th a", "orders")
	b.open("documents")
	b.expect("#collection", "shop.orders")
	b.expect(".keys", "You may add documents here, but not read them.")
	b.click("#new-document")
	b.fill("[name=key]", "reading")
	b.save("7")
	b.expect(".keys", "reading was saved.")
	c.OK(c.Get(testbed.Orders, "reading"))
	leave()

	become("keeper", "scope_admin[default:shop]", "Collections", "Buckets")
	b.expect("#view button", "New collection", "Drop", "Drop")
	b.click(`[aria-label="New collection in shop"]`)
	b.answer("bills")
	b.expect("dialog")
	b.click(`[aria-label="Drop shop.carts"]`)
	b.expect("dialog h2 + p", "A drop cannot be undone.")
	b.answer("shop.carts")
	b.expect("tbody th", "orders", "bills")
	leave()

	become("planner", "bucket_admin[default]", "Overview", "Collections", "Buckets")
	b.open("collections")
	b.expect("#view button", "New scope", "New collection", "Drop", "Drop scope", "New collection", "Drop", "Drop")
	b.expect("tbody a")
	leave()
}
