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

// Serve holds the server's settings. Those tagged common:"" appear in `serve --help`, and
// the others only in `serve --help-all`.
type Serve struct {
	Listen string        `common:"" placeholder:"HOST:PORT" help:"Address to listen on. The default is 127.0.0.1:3000, or :443 with --acme."`
	URL    origin.Origin `common:"" name:"url" placeholder:"ORIGIN" help:"Public URL of the server, such as https://example.org. Every WebID contains it. The default is localhost with the port of --listen."`
	Storage

	TrustedProxy  []Network  `common:"" placeholder:"RANGE" help:"IP addresses or ranges of reverse proxies whose X-Forwarded-For header is trusted to name the client."`
	RateLimit     Switch     `default:"on" placeholder:"on|off" help:"Whether the limits per IP address and per key apply. Size limits always do."`
	LogLevel      slog.Level `common:"" default:"info" placeholder:"LEVEL" help:"How much to log: debug, info, warn or error. debug logs every request."`
	LogFormat     LogFormat  `default:"text" placeholder:"text|json" help:"Format of the log, which goes to stderr."`
	MetricsListen string     `placeholder:"HOST:PORT" help:"Serve Prometheus metrics and Go's profiler on this separate address. Keep it private."`

	TLS              `group:"TLS"`
	Capacity         `group:"Capacity"`
	Identity         `group:"Identity"`
	Pod              `group:"Pods"`
	Pages            `group:"Pages"`
	Relay            `group:"Relay"`
	Upstream         `group:"Relay"`
	GroupsAndBlossom `group:"Nostr lists and Blossom"`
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
	s.setDefaultListeners()
	var errs []error
	_, port, err := net.SplitHostPort(s.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		errs = append(errs, fmt.Errorf("--listen: %q is not an address such as 127.0.0.1:3000 or :3000", s.Listen))
	} else if s.URL.IsZero() && !listensOnLoopback(s.Listen) {
		// The default URL is a loopback one, which turns on development defaults such as
		// open sign-up. Those must not be offered to other machines by accident.
		errs = append(errs, fmt.Errorf("--url: needed, because --listen %s can be reached from other machines; "+
			"give the public origin, or http://localhost:%s for development", s.Listen, port))
	}
	return slices.Concat(errs, s.Storage.Check(), s.checkTLS(), s.Capacity.Check(), s.Identity.Check(), s.Pod.Check(), s.Pages.Check(), s.Relay.Check(), s.Upstream.Check(), s.GroupsAndBlossom.Check())
}

// ApplyBoundDefaults fills in the defaults that depend on the address that the listener was really
// bound to: the URL and the sign-up policy.
func (s *Serve) ApplyBoundDefaults(bound netip.AddrPort) {
	if s.URL.IsZero() {
		host := "localhost"
		if addr := bound.Addr().Unmap(); addr.Is4() && addr != netip.AddrFrom4([4]byte{127, 0, 0, 1}) {
			host = addr.String()
		}
		scheme := "http"
		if s.TerminatesTLS() {
			scheme = "https"
		}
		s.URL, _ = origin.Parse(fmt.Sprintf("%s://%s:%d", scheme, host, bound.Port())) // Well-formed by construction.
	}
	s.setDefaultSignup(s.URL)
}

func listensOnLoopback(address string) bool {
	asOrigin, err := origin.Parse("http://" + address)
	return err == nil && asOrigin.Loopback()
}
