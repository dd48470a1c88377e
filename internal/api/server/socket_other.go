//go:build !linux

package server

import "net"

func quicken(socket net.Conn) net.Conn { return socket }

func hungUp(net.Conn) bool { return false }
