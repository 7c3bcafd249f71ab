package server

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

const (
	// monitorSockets is the metrics listener's own connection limit, so that an overloaded
	// server can still be watched.
	monitorSockets = 32
	// maxStreams limits the concurrent requests on one HTTP/2 connection.
	maxStreams = 100
	// headerSlack is what net/http reads beyond its MaxHeaderBytes.
	headerSlack = 4096
)

// listeners are the ports that the server holds.
type listeners struct {
	sockets   *gate.Limiter
	listener  *gate.Listener
	redirects *gate.Listener // nil without --redirect-listen
	monitor   *gate.Listener // nil without --metrics-listen
}

func (s *Server) listen() (err error) {
	s.sockets = &gate.Limiter{
		Max: s.cfg.MaxSockets,
		ErrFull: problem.New(http.StatusServiceUnavailable, "connections-full",
			"The server has %d connections open. Try again later.", s.cfg.MaxSockets).WithSetting("--max-sockets"),
		ErrPerAddress: problem.New(http.StatusTooManyRequests, "too-many-connections",
			"Your address has %d connections open. Close some.", s.cfg.SocketsPerAddress).WithSetting("--sockets-per-address"),
	}
	if s.cfg.RateLimited() {
		s.sockets.PerAddress = s.cfg.SocketsPerAddress
	}
	if s.listener, err = gate.Listen(s.cfg.Listen, s.sockets, s.clientOf); err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	if s.cfg.Redirects() {
		if s.redirects, err = gate.Listen(s.cfg.RedirectListen, s.sockets, s.clientOf); err != nil {
			return fmt.Errorf("%w; give --redirect-listen another address, or off", err)
		}
	}
	if s.cfg.MetricsListen != "" {
		monitorLimit := &gate.Limiter{Max: monitorSockets, ErrFull: problem.New(http.StatusServiceUnavailable, "metrics-connections-full",
			"This listener takes %d connections. Close some.", monitorSockets)}
		if s.monitor, err = gate.Listen(s.cfg.MetricsListen, monitorLimit, s.clientOf); err != nil {
			return fmt.Errorf("--metrics-listen: %w", err)
		}
	}
	return nil
}

// clientOf returns the address that a connection counts against. A trusted proxy carries many
// clients, so it gets the zero address, which has no limit of its own.
func (s *Server) clientOf(peer netip.Addr) netip.Addr {
	if slices.ContainsFunc(s.cfg.TrustedProxy, func(proxy config.Network) bool { return proxy.Contains(peer) }) {
		return netip.Addr{}
	}
	return ratelimit.Client(peer)
}

func (p *listeners) close() {
	for _, listener := range []*gate.Listener{p.listener, p.redirects, p.monitor} {
		if listener != nil {
			_ = listener.Close() // Serving has usually closed it already.
		}
	}
}

// httpServer sets no timeout on a whole request, since uploads may take hours. It reads
// headers up to twice their limit, so that our own 431 can explain the refusal, which
// net/http's does not.
func (s *Server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler: handler, ConnContext: gate.ConnContext, ConnState: gate.ConnState,
		ErrorLog:          slog.NewLogLogger(quietHandshakes{s.log.Handler()}, slog.LevelWarn),
		ReadHeaderTimeout: s.cfg.HeaderTimeout, IdleTimeout: s.cfg.IdleTimeout, MaxHeaderBytes: 2*int(s.cfg.MaxHeader) - headerSlack,
		HTTP2: &http.HTTP2Config{MaxConcurrentStreams: maxStreams, WriteByteTimeout: s.cfg.TransferStall},
	}
}

// serveSecondary serves the metrics or the redirect listener until ctx ends.
func (s *Server) serveSecondary(ctx context.Context, listener *gate.Listener, routes http.Handler) {
	server := s.httpServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := gate.Refusal(r.Context()); err != nil {
			problem.Write(w, r, err)
			return
		}
		routes.ServeHTTP(w, r)
	}))
	// pprof adds the length of a profile to WriteTimeout.
	server.ReadTimeout, server.WriteTimeout = s.cfg.TransferStall, s.cfg.TransferStall
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); ctx.Err() == nil {
		s.log.Error("a listener failed", "address", listener.Addr(), "error", err)
	}
}

// quietHandshakes logs failed handshakes at debug level, because any port scanner can cause
// them.
type quietHandshakes struct{ slog.Handler }

func (q quietHandshakes) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "http: TLS handshake error") || strings.HasPrefix(record.Message, "http2: server: error reading preface") {
		if record.Level = slog.LevelDebug; !q.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return q.Handler.Handle(ctx, record)
}
