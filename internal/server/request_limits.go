package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

// writeBurst is how many seconds' worth of writes an address may send at once.
const writeBurst = 10 * time.Second

var errTooManyWrites = problem.New(http.StatusTooManyRequests, "too-many-writes", "Too many writes from your address. Slow down.").
	WithSetting("--writes-per-second").With("Retry-After", "1")

// newRequestLimiter returns the limiter for requests in progress.
func newRequestLimiter(cfg *config.Serve) *gate.Limiter {
	requests := &gate.Limiter{
		Max: cfg.MaxRequests,
		ErrFull: problem.New(http.StatusServiceUnavailable, "open-requests-full",
			"The server has %d requests under way. Try again shortly.", cfg.MaxRequests).
			WithSetting("--max-requests").With("Retry-After", "2"),
		ErrPerAddress: problem.New(http.StatusTooManyRequests, "too-many-open-requests",
			"Your address has %d requests under way. Let some finish.", cfg.RequestsPerAddress).
			WithSetting("--requests-per-address").With("Retry-After", "1"),
	}
	if cfg.RateLimited() {
		requests.PerAddress = cfg.RequestsPerAddress
	}
	return requests
}

func isRead(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
}

// limitRequests is the middleware in front of every route. It finds the client's address, and enforces
// the limits on connections, header size, write rate and requests in progress.
func (s *Server) limitRequests(next http.Handler) http.Handler {
	writes := limiter[netip.Addr](s.cfg, s.cfg.WritesPerSecond*int(writeBurst.Seconds()), writeBurst)
	observed := s.metrics != nil || s.log.Enabled(context.Background(), slog.LevelDebug)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(s.cfg.TrustedProxy) > 0 {
			r.RemoteAddr = forwardedClient(s.cfg.TrustedProxy, r)
		}
		exchange, r := gate.Begin(w, r, s.cfg.TransferStall)
		if observed {
			defer s.observe(exchange, r, time.Now())
		} else {
			defer exchange.End()
		}
		var client netip.Addr
		if s.cfg.RateLimited() {
			client = ratelimit.Addr(r)
			r = r.WithContext(fetch.OnBehalfOf(r.Context(), client))
		}
		err := gate.Refusal(r.Context())
		switch {
		case err != nil:
			exchange.Header().Set("Connection", "close")
		case gate.HeaderSize(r) > int(s.cfg.MaxHeader):
			err = problem.New(http.StatusRequestHeaderFieldsTooLarge, "headers-too-large",
				"The request's line and headers are over %s. Shorten the URL, or clear this site's cookies.",
				bytesize.Readable(int64(s.cfg.MaxHeader))).WithSetting("--max-header")
		case !isRead(r) && !writes.Allow(client):
			err = errTooManyWrites
		default:
			err = exchange.Acquire(s.requests, client)
		}
		if err != nil {
			if r.ContentLength != 0 && r.ProtoMajor == 1 {
				exchange.Header().Set("Connection", "close") // Otherwise net/http reads the body before it sends the refusal.
			}
			endpoint.AllowOrigin(exchange, r)
			problem.Write(exchange, r, err)
			return
		}
		next.ServeHTTP(exchange, r)
	})
}

// observe ends the exchange, and records it in the metrics and the debug log.
func (s *Server) observe(exchange *gate.Exchange, r *http.Request, started time.Time) {
	status, took := exchange.End(), time.Since(started)
	if s.metrics != nil {
		s.metrics.Request(isRead(r), status, took)
	}
	// Only the first path segment is logged, because the rest of a URL may be a secret.
	area, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	s.log.Debug("request", "method", r.Method, "under", "/"+area, "status", status, "client", r.RemoteAddr, "took", took)
}

// forwardedClient returns the address of a client behind trusted proxies. It reads
// X-Forwarded-For backwards for as long as the hop that wrote an entry is trusted. Earlier
// entries could have been made up by the client.
func forwardedClient(proxies []config.Network, r *http.Request) string {
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return r.RemoteAddr
	}
	trusted := func(proxy config.Network) bool { return proxy.Contains(client.Addr().Unmap()) }
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		if !slices.ContainsFunc(proxies, trusted) {
			break
		}
		hop = strings.TrimSpace(hop)
		if addr, err := netip.ParseAddr(hop); err == nil {
			client = netip.AddrPortFrom(addr, 0)
		} else if withPort, err := netip.ParseAddrPort(hop); err == nil {
			client = withPort
		} else {
			break
		}
	}
	return client.String()
}
