package config

import (
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// Capacity holds the server-wide limits on connections and requests.
type Capacity struct {
	MaxSockets         int           `default:"40000" help:"Most open connections of every kind, WebSockets included."`
	SocketsPerAddress  int           `default:"1000" help:"Most open connections from one IP address. Trusted proxies are exempt."`
	MaxRequests        int           `default:"4096" help:"Most HTTP requests in progress at once."`
	RequestsPerAddress int           `default:"512" help:"Most HTTP requests in progress from one IP address."`
	MaxHeader          bytesize.Size `default:"32KiB" help:"Largest size of a request line and its headers together."`
	HeaderTimeout      time.Duration `default:"15s" help:"Time allowed for a TLS handshake, and for sending a request's headers."`
	IdleTimeout        time.Duration `default:"2m" help:"How long an idle HTTP connection stays open between requests."`
}

// Check returns every fault in the settings.
func (c *Capacity) Check() (errs []error) {
	positive := func(flag string, value int64) {
		if value <= 0 {
			errs = append(errs, fmt.Errorf("%s: must be above zero", flag))
		}
	}
	positive("--max-sockets", int64(c.MaxSockets))
	positive("--sockets-per-address", int64(c.SocketsPerAddress))
	positive("--max-requests", int64(c.MaxRequests))
	positive("--requests-per-address", int64(c.RequestsPerAddress))
	positive("--header-timeout", int64(c.HeaderTimeout))
	positive("--idle-timeout", int64(c.IdleTimeout))
	if c.MaxHeader < 8<<10 {
		errs = append(errs, fmt.Errorf("--max-header: %s is too little for a token; give at least 8KiB", c.MaxHeader))
	}
	return errs
}
