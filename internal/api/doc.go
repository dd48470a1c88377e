// Package api groups the doors: what a client reaches over the network. A door
// parses a request, checks rights and sends messages. It owns no data.
//
//   - server: the binary protocol
//   - admin: HTTP
//   - console: the pages for a browser
//   - auth, backup, scan, status, topology: what the doors share
package api
