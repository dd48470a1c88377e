package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"syscall"

	"github.com/settee/settee/internal/base/config"
)

// Addresses are those that the daemon has bound. The last two are empty without TLS.
type Addresses struct {
	KV, HTTP, KVTLS, HTTPTLS string
}

type listeners struct {
	kv, http, kvTLS, httpTLS, cluster net.Listener
	// web is shared by the HTTP ports.
	web *webLimits
}

func (d *Daemon) listen() (*listeners, error) {
	ports := &listeners{web: &webLimits{patience: d.opts.Patience, log: d.opts.Log.Named("http")}}
	want, peers := d.opts.Config.Listen, ""
	if c := d.opts.Config.Cluster; c != nil {
		peers = c.Listen
	}
	for _, port := range []struct {
		key, address string
		web, secure  bool
		listener     *net.Listener
		bound        *string
	}{
		{"listen.kv", want.KV, false, false, &ports.kv, &d.KV},
		{"listen.http", want.HTTP, true, false, &ports.http, &d.HTTP},
		{"listen.kv_tls", want.KVTLS, false, true, &ports.kvTLS, &d.KVTLS},
		{"listen.http_tls", want.HTTPTLS, true, true, &ports.httpTLS, &d.HTTPTLS},
		{"cluster.listen", peers, false, false, &ports.cluster, &peers},
	} {
		if port.address == "" {
			continue
		}
		l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", port.address)
		if err != nil {
			ports.close()
			if errors.Is(err, syscall.EADDRINUSE) {
				return nil, fmt.Errorf("the address %s is already in use: stop the program that has it, or set %s to another port", port.address, port.key)
			}
			return nil, fmt.Errorf("cannot listen on %s, so change %s: %w", port.address, port.key, err)
		}
		if port.web {
			l = webListener{l, ports.web}
		}
		if port.secure {
			l = tls.NewListener(l, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: d.certificate.get})
		}
		*port.listener, *port.bound = l, l.Addr().String()
	}
	return ports, nil
}

func (ports *listeners) close() {
	for _, l := range []net.Listener{ports.kv, ports.http, ports.kvTLS, ports.httpTLS, ports.cluster} {
		if l != nil {
			_ = l.Close() // nothing has used it
		}
	}
}

func portOf(l net.Listener) int { return l.Addr().(*net.TCPAddr).Port }

// certificate is what the TLS listeners present. A reload replaces it.
type certificate struct {
	current atomic.Pointer[tls.Certificate]
}

func (c *certificate) load(files *config.TLS) error {
	if files == nil {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return fmt.Errorf("%s and %s must be a PEM certificate and its key: %w", files.CertFile, files.KeyFile, err)
	}
	c.current.Store(&pair)
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return c.current.Load(), nil
}
