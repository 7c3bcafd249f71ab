package config

import (
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// Capacity holds the bounds on what clients hold of the server as a whole.
type Capacity struct {
	MaxSockets         int           `default:"40000" help:"Open connections of every kind, WebSockets included."`
	SocketsPerAddress  int           `default:"1000" help:"Those from one address other than a trusted proxy."`
	MaxRequests        int           `default:"4096" help:"HTTP requests under way."`
	RequestsPerAddress int           `default:"512" help:"Those from one address."`
	MaxHeader          bytesize.Size `default:"32KiB" help:"Largest request line and headers."`
	HeaderTimeout      time.Duration `default:"15s" help:"Time for a TLS handshake, and for a request's headers."`
	IdleTimeout        time.Duration `default:"2m" help:"How long an HTTP connection is kept between requests."`
}

// Check returns every fault in the settings.
func (c *Capacity) Check() (faults []error) {
	positive := func(flag string, value int64) {
		if value <= 0 {
			faults = append(faults, fmt.Errorf("%s: must be above zero", flag))
		}
	}
	positive("--max-sockets", int64(c.MaxSockets))
	positive("--sockets-per-address", int64(c.SocketsPerAddress))
	positive("--max-requests", int64(c.MaxRequests))
	positive("--requests-per-address", int64(c.RequestsPerAddress))
	positive("--header-timeout", int64(c.HeaderTimeout))
	positive("--idle-timeout", int64(c.IdleTimeout))
	if c.MaxHeader < 8<<10 {
		faults = append(faults, fmt.Errorf("--max-header: %s is too little for a token; give at least 8KiB", c.MaxHeader))
	}
	return faults
}
