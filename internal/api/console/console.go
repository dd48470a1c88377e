// Package console holds the operator's web console: static files that the
// browser runs as they are. The files are public, and all that they show comes
// from routes that check the user's rights.
package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

//go:embed assets
var assets embed.FS

// policy lets the page load and call this daemon alone. With Trusted Types
// required and none allowed, the browser refuses to parse any string as markup,
// so a key or a value stays text even if a script here is wrong.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes stands in for package mime, whose answers depend on the host's files.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Serve sends the named file, or the page if the name is empty.
func Serve(w http.ResponseWriter, r *http.Request, name string) error {
	name = cmp.Or(name, "index.html")
	content, err := assets.ReadFile("assets/" + name)
	if err != nil {
		return protocol.Errorf(protocol.StatusNotFound, "the console has no file %q", name)
	}
	h := w.Header()
	h.Set("Content-Type", contentTypes[path.Ext(name)])
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	// The browser asks each time, so it never mixes the files of two versions.
	h.Set("Cache-Control", "no-cache")
	h.Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	return nil
}
