package server

import (
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/config"
	"github.com/nostrpod/nostrpod/internal/endpoint"
	"github.com/nostrpod/nostrpod/internal/fetch"
	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/internal/ratelimit"
)

const writeBurst = 10 * time.Second

// admit finds out who the client is, and counts its requests against it.
func (s *Server) admit(next http.Handler) http.Handler {
	writes := limiter[netip.Addr](s.cfg, s.cfg.WritesPerSecond*int(writeBurst.Seconds()), writeBurst)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(s.cfg.TrustedProxy) > 0 {
			r.RemoteAddr = clientBehind(s.cfg.TrustedProxy, r)
		}
		if s.log.Enabled(r.Context(), slog.LevelDebug) {
			// The first segment alone: the rest of a URL may be a secret.
			area, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
			defer func(started time.Time) {
				s.log.Debug("request", "method", r.Method, "under", "/"+area, "client", r.RemoteAddr, "took", time.Since(started))
			}(time.Now())
		}
		if !s.cfg.RateLimited() {
			next.ServeHTTP(w, r)
			return
		}
		client := ratelimit.Addr(r)
		if reads := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions; !reads && !writes.Allow(client) {
			endpoint.AllowOrigin(w, r)
			problem.Write(w, r, problem.New(http.StatusTooManyRequests,
				"Too many writes from your address (--writes-per-second). Slow down.").With("Retry-After", "1"))
			return
		}
		next.ServeHTTP(w, r.WithContext(fetch.OnBehalfOf(r.Context(), client)))
	})
}

// clientBehind reads X-Forwarded-For from its end, for as long as the hop that
// wrote an entry is trusted. Whatever comes before that, the client wrote.
func clientBehind(proxies []config.Network, r *http.Request) string {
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
