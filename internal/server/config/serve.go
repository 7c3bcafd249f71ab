// Package config defines the settings, and reads them from flags, NOSTRPOD_*
// variables and a TOML file.
package config

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/base/choice"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// Serve holds the server's settings.
type Serve struct {
	Listen string        `placeholder:"HOST:PORT" help:"Address to listen on; by default 127.0.0.1:3000, and with --acme :443."`
	URL    origin.Origin `name:"url" placeholder:"ORIGIN" help:"Public origin, such as https://example.org; by default localhost with the port of --listen."`
	Storage

	TrustedProxy  []Network  `placeholder:"RANGE" help:"Proxies whose X-Forwarded-For header names the client."`
	RateLimit     Switch     `default:"on" placeholder:"on|off" help:"Off lifts every per-address and per-key limit, and no size limit."`
	LogLevel      slog.Level `default:"info" placeholder:"LEVEL" help:"debug (logs each request), info, warn or error."`
	LogFormat     LogFormat  `default:"text" placeholder:"text|json" help:"Form of the log on stderr."`
	MetricsListen string     `placeholder:"HOST:PORT" help:"Serve Prometheus metrics and Go's profiler on a listener of their own; keep it private."`

	TLS      `group:"TLS"`
	Capacity `group:"Capacity"`
	Identity `group:"Identity"`
	Pod      `group:"Pods"`
	Pages    `group:"Pages"`
	Relay    `group:"Relay"`
	Upstream `group:"Relay"`
	Together `group:"Nostr lists and Blossom"`
}

// LogFormat is how log records are written.
type LogFormat string

// The log formats.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// UnmarshalText reads text or json.
func (f *LogFormat) UnmarshalText(text []byte) error { return choice.Read(f, text, LogText, LogJSON) }

// RateLimited reports whether per-address and per-key limits apply.
func (s *Serve) RateLimited() bool { return s.RateLimit.On }

// Check fills in the addresses to listen on, and returns every fault in the settings.
func (s *Serve) Check() []error {
	s.settleListeners()
	var faults []error
	_, port, err := net.SplitHostPort(s.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		faults = append(faults, fmt.Errorf("--listen: %q is not an address such as 127.0.0.1:3000 or :3000", s.Listen))
	} else if s.URL.IsZero() && !listensOnLoopback(s.Listen) {
		// The default URL would mean development, with open sign-up, for anyone who can connect.
		faults = append(faults, fmt.Errorf("--url: needed, because --listen %s can be reached from other machines; "+
			"give the public origin, or http://localhost:%s for development", s.Listen, port))
	}
	return slices.Concat(faults, s.Storage.Check(), s.checkTLS(), s.Capacity.Check(), s.Identity.Check(), s.Pod.Check(), s.Pages.Check(), s.Relay.Check(), s.Upstream.Check(), s.Together.Check())
}

// Settle fills in the defaults that depend on the address actually bound.
func (s *Serve) Settle(bound netip.AddrPort) {
	if s.URL.IsZero() {
		host := "localhost"
		if addr := bound.Addr().Unmap(); addr.Is4() && addr != netip.AddrFrom4([4]byte{127, 0, 0, 1}) {
			host = addr.String()
		}
		scheme := "http"
		if s.EndsTLS() {
			scheme = "https"
		}
		s.URL, _ = origin.Parse(fmt.Sprintf("%s://%s:%d", scheme, host, bound.Port())) // Well-formed by construction.
	}
	s.settleSignup(s.URL)
}

func listensOnLoopback(address string) bool {
	asOrigin, err := origin.Parse("http://" + address)
	return err == nil && asOrigin.Loopback()
}
