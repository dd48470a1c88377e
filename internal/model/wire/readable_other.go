//go:build !unix

package wire

import "net"

// readable cannot tell here, so a peer that has hung up shows only at the next request.
func readable(net.Conn) bool { return false }
