// Package transactions tests transactions through the daemon's ports: their
// protocol, their isolation, and what crashes and panics leave of them.
package transactions
