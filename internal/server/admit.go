package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

const writeBurst = 10 * time.Second

var errTooManyWrites = problem.New(http.StatusTooManyRequests,
	"Too many writes from your address (--writes-per-second). Slow down.").With("Retry-After", "1")

func requestPlaces(cfg *config.Serve) *gate.Limiter {
	places := &gate.Limiter{
		Max: cfg.MaxRequests,
		ErrFull: problem.New(http.StatusServiceUnavailable,
			"The server has %d requests under way (--max-requests). Try again shortly.", cfg.MaxRequests).With("Retry-After", "2"),
		ErrPerAddress: problem.New(http.StatusTooManyRequests,
			"Your address has %d requests under way (--requests-per-address). Let some finish.", cfg.RequestsPerAddress).With("Retry-After", "1"),
	}
	if cfg.RateLimited() {
		places.PerAddress = cfg.RequestsPerAddress
	}
	return places
}

func reads(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions
}

// admit finds out who the client is, and counts its requests against it.
func (s *Server) admit(next http.Handler) http.Handler {
	writes := limiter[netip.Addr](s.cfg, s.cfg.WritesPerSecond*int(writeBurst.Seconds()), writeBurst)
	observed := s.metrics != nil || s.log.Enabled(context.Background(), slog.LevelDebug)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(s.cfg.TrustedProxy) > 0 {
			r.RemoteAddr = clientBehind(s.cfg.TrustedProxy, r)
		}
		x, r := gate.Begin(w, r, s.cfg.TransferStall)
		if observed {
			defer s.observe(x, r, time.Now())
		} else {
			defer x.End()
		}
		var client netip.Addr
		if s.cfg.RateLimited() {
			client = ratelimit.Addr(r)
			r = r.WithContext(fetch.OnBehalfOf(r.Context(), client))
		}
		err := gate.Refusal(r.Context())
		switch {
		case err != nil:
			x.Header().Set("Connection", "close")
		case gate.HeaderSize(r) > int(s.cfg.MaxHeader):
			err = problem.New(http.StatusRequestHeaderFieldsTooLarge,
				"The request's line and headers are over %d bytes (--max-header). Shorten the URL, or clear this site's cookies.", s.cfg.MaxHeader)
		case !reads(r) && !writes.Allow(client):
			err = errTooManyWrites
		default:
			err = x.Acquire(s.requests, client)
		}
		if err != nil {
			if r.ContentLength != 0 && r.ProtoMajor == 1 {
				x.Header().Set("Connection", "close") // Or the refusal would wait for the body.
			}
			endpoint.AllowOrigin(x, r)
			problem.Write(x, r, err)
			return
		}
		next.ServeHTTP(x, r)
	})
}

func (s *Server) observe(x *gate.Exchange, r *http.Request, started time.Time) {
	status, took := x.End(), time.Since(started)
	if s.metrics != nil {
		s.metrics.Request(reads(r), status, took)
	}
	// The first segment alone: the rest of a URL may be a secret.
	area, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	s.log.Debug("request", "method", r.Method, "under", "/"+area, "status", status, "client", r.RemoteAddr, "took", took)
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
