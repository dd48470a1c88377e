package admin

import (
	"net/http"
	"net/http/pprof"
	"time"
)

// routeProfiles serves Go's profiles where `go tool pprof` expects them.
func (d *door) routeProfiles() {
	for pattern, serve := range map[string]http.HandlerFunc{
		"GET /debug/pprof/":        pprof.Index, // and each profile that has a name
		"GET /debug/pprof/cmdline": pprof.Cmdline,
		"GET /debug/pprof/profile": pprof.Profile,
		"GET /debug/pprof/trace":   pprof.Trace,
		"GET /debug/pprof/symbol":  pprof.Symbol,
		"POST /debug/pprof/symbol": pprof.Symbol,
	} {
		d.route(pattern, nodeAdmin, func(c *call) error {
			serve(c.w, c.Request)
			return nil
		})
	}
}

// timed has a route of a bucket logged, under a command's name, when it is slow.
func (d *door) timed(command string, handle func(*call) error) func(*call) error {
	return func(c *call) error {
		began := time.Now()
		err := handle(c)
		if took := time.Since(began); d.Slow.Exceeds(took) {
			d.Slow.Note(command, c.bucket.Name, c.RemoteAddr, took)
		}
		return err
	}
}
