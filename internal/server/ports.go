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
	// monitorSockets are apart from the others, so that an overload can be watched.
	monitorSockets = 32
	// maxStreams is the requests at once on one HTTP/2 connection.
	maxStreams = 100
	// headerSlack is what net/http reads beyond its MaxHeaderBytes.
	headerSlack = 4096
)

// ports are the server's listeners.
type ports struct {
	sockets   *gate.Limiter
	listener  *gate.Listener
	redirects *gate.Listener // nil without --redirect-listen
	monitor   *gate.Listener // nil without --metrics-listen
}

func (s *Server) listen() (err error) {
	s.sockets = &gate.Limiter{
		Max: s.cfg.MaxSockets,
		ErrFull: problem.New(http.StatusServiceUnavailable, "The server has %d connections open (--max-sockets). Try again later.", s.cfg.MaxSockets),
		ErrPerAddress: problem.New(http.StatusTooManyRequests,
			"Your address has %d connections open (--sockets-per-address). Close some.", s.cfg.SocketsPerAddress),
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
		few := &gate.Limiter{Max: monitorSockets, ErrFull: problem.New(http.StatusServiceUnavailable, "This listener takes %d connections.", monitorSockets)}
		if s.monitor, err = gate.Listen(s.cfg.MetricsListen, few, s.clientOf); err != nil {
			return fmt.Errorf("--metrics-listen: %w", err)
		}
	}
	return nil
}

// clientOf is nobody for a proxy, whose connections are those of many.
func (s *Server) clientOf(peer netip.Addr) netip.Addr {
	if slices.ContainsFunc(s.cfg.TrustedProxy, func(proxy config.Network) bool { return proxy.Contains(peer) }) {
		return netip.Addr{}
	}
	return ratelimit.Client(peer)
}

func (p *ports) close() {
	for _, listener := range []*gate.Listener{p.listener, p.redirects, p.monitor} {
		if listener != nil {
			_ = listener.Close() // Closed already, if it was served.
		}
	}
}

// httpServer sets no limit on a whole request, since uploads may take hours. It
// reads headers up to twice their limit, because net/http's own 431 names no cause.
func (s *Server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler: handler, ConnContext: gate.ConnContext, ConnState: gate.ConnState,
		ErrorLog:          slog.NewLogLogger(quietHandshakes{s.log.Handler()}, slog.LevelWarn),
		ReadHeaderTimeout: s.cfg.HeaderTimeout, IdleTimeout: s.cfg.IdleTimeout, MaxHeaderBytes: 2*int(s.cfg.MaxHeader) - headerSlack,
		HTTP2: &http.HTTP2Config{MaxConcurrentStreams: maxStreams, WriteByteTimeout: s.cfg.TransferStall},
	}
}

// serveAside answers on a lesser listener until ctx ends.
func (s *Server) serveAside(ctx context.Context, listener *gate.Listener, routes http.Handler) {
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

// quietHandshakes lowers to debug what any port scanner can make net/http log.
type quietHandshakes struct{ slog.Handler }

func (q quietHandshakes) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "http: TLS handshake error") || strings.HasPrefix(record.Message, "http2: server: error reading preface") {
		if record.Level = slog.LevelDebug; !q.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return q.Handler.Handle(ctx, record)
}
