package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// samplePassword is in the shipped configuration, so everybody knows it.
const samplePassword Secret = "settee"

func (c *Config) checkNetwork(m *mistakes) {
	if c.TLS != nil && c.TLS.CertFile == "" {
		m.add("/tls/cert_file", "tls has no cert_file; name the certificate's PEM file")
	}
	if c.TLS != nil && c.TLS.KeyFile == "" {
		m.add("/tls/key_file", "tls has no key_file; name the private key's PEM file")
	}
	c.Advertise.check(m, root.key("advertise"))
	if exposed := c.checkListeners(m); exposed != "" {
		c.checkExposure(m, exposed)
	}
}

// exposed returns a listener's address that is beyond loopback, if there is one.
func (c *Config) exposed() string { return c.checkListeners(newMistakes()) }

// checkListeners returns the same as exposed.
func (c *Config) checkListeners(m *mistakes) (exposed string) {
	// Clients are told one host for all services, so ports must differ even
	// where the hosts do.
	takenBy := map[uint16]string{}
	for _, l := range []struct {
		key, address string
		tls          bool
	}{
		{"kv", c.Listen.KV, false},
		{"http", c.Listen.HTTP, false},
		{"kv_tls", c.Listen.KVTLS, true},
		{"http_tls", c.Listen.HTTPTLS, true},
	} {
		if l.tls && l.address == "" {
			continue
		}
		at := root.key("listen").key(l.key)
		host, port, err := splitAddress(l.address)
		if err != nil {
			m.add(at, "%s %v", l.key, err)
			continue
		}
		if l.tls && c.TLS == nil {
			m.add(at, "%s needs a certificate; add a tls block with cert_file and key_file", l.key)
		}
		if other, taken := takenBy[port]; taken && port != 0 {
			// One of the two may be a default, which has only the block's line.
			line := max(m.lineOf(at), m.lineOf(at.parent().key(other)))
			m.addLine(line, "%s and %s both use port %d; give each its own", other, l.key, port)
		}
		takenBy[port] = l.key
		if exposed == "" && !isLoopback(host) {
			exposed = l.address
		}
	}
	return exposed
}

// checkExposure refuses the conveniences that are safe only on loopback.
func (c *Config) checkExposure(m *mistakes, address string) {
	for i, u := range c.Users {
		if u.Password == samplePassword {
			m.addLine(m.lineOf(root.key("user").index(i).key("password")),
				"this user has the sample password, and %s is beyond loopback; choose another password", address)
		}
	}
	for i, b := range c.Buckets {
		if b.Anonymous && !c.Listen.AllowAnonymous {
			m.add(root.key("bucket").index(i).key("anonymous"),
				"bucket %q needs no login, and %s is beyond loopback; remove anonymous, or set allow_anonymous = true in listen", b.Name, address)
		}
	}
}

func (a Advertise) check(m *mistakes, at place) {
	if a.Host != "" && !isHost(a.Host) {
		m.add(at.key("host"), "host is not a host name or an IP address; leave out any scheme, port or brackets")
	}
	checkPort := func(key string, port int) {
		if port < 0 || port > math.MaxUint16 {
			m.add(at.key(key), "%s is %d; use 1 to 65535, or 0 for the port that is bound", key, port)
		}
	}
	checkPort("kv_port", a.KVPort)
	checkPort("http_port", a.HTTPPort)
	checkPort("kv_tls_port", a.KVTLSPort)
	checkPort("http_tls_port", a.HTTPTLSPort)
}

// splitAddress parses HOST:PORT, where the host may be empty. Its errors read
// on from the name of the key.
func splitAddress(address string) (host string, port uint16, err error) {
	if strings.Contains(address, "@") { // not quoted, as it may hold a password
		return "", 0, errors.New("holds a login; write only HOST:PORT")
	}
	host, digits, err := net.SplitHostPort(address)
	if err != nil || host != "" && !isHost(host) {
		return "", 0, fmt.Errorf(`is %q; write HOST:PORT, like "127.0.0.1:11210" or "[::1]:11210"`, address)
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("has port %q; use a number up to 65535", digits)
	}
	return host, uint16(n), nil
}

// hostName wants a letter, so that a mistyped IPv4 address does not pass as a name.
var hostName = regexp.MustCompile(`^[\w.-]*[A-Za-z][\w.-]*$`)

func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

// isLoopback resolves no names: what they point to can change after the check.
func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
