// Package server wires every part together, by hand, and owns the routes.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nostrpod/nostrpod/internal/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	headerTimeout = 15 * time.Second
	idleTimeout   = 2 * time.Minute
	maxHeader     = 128 << 10
	// drainTimeout is how long requests under way may take to finish.
	drainTimeout = 20 * time.Second
)

// Server is a nostrpod that holds its port and its data folder.
type Server struct {
	cfg      *config.Serve
	log      *slog.Logger
	listener net.Listener
	profiler net.Listener
	tls      *tls.Config // nil behind a proxy
	db       *store.DB
	parts    *parts
	stopping atomic.Bool

	// FoundingInvite is set when sign-up is by invite and there is no account yet.
	FoundingInvite string
}

// Open listens and opens the data, completing cfg with the address bound.
// Serve must follow, to release both.
func Open(ctx context.Context, cfg *config.Serve, log *slog.Logger) (*Server, error) {
	s := &Server{cfg: cfg, log: log}
	if err := s.open(ctx); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	if s.listener, err = net.Listen("tcp", s.cfg.Listen); err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	if s.cfg.PprofListen != "" {
		if s.profiler, err = net.Listen("tcp", s.cfg.PprofListen); err != nil {
			return fmt.Errorf("--pprof-listen: %w", err)
		}
	}
	s.cfg.Settle(s.listener.Addr().(*net.TCPAddr).AddrPort())
	if s.tls, err = newTLS(s.cfg); err != nil {
		return err
	}
	if s.db, err = store.Open(ctx, s.cfg.Data); err != nil {
		return err
	}
	if err := recordLayout(ctx, s.db, s.cfg); err != nil {
		return err
	}
	if s.parts, err = wire(ctx, s.cfg, s.db, s.log); err != nil {
		return err
	}
	s.FoundingInvite, err = s.parts.foundingInvite(ctx)
	return err
}

// Addr is the address listened on.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Serve answers until ctx ends. It then lets requests under way finish, and
// closes the data folder with every acknowledged write in it.
func (s *Server) Serve(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var background sync.WaitGroup
	if s.parts.indexer != nil {
		background.Go(func() { s.parts.indexer.Run(ctx) })
	}
	main, profiler := s.httpServer(s.handler()), s.httpServer(profilerRoutes())
	if s.profiler != nil {
		background.Go(func() { _ = profiler.Serve(s.profiler) }) // Ends with Close, below.
	}
	failed := make(chan error, 1)
	background.Go(func() {
		if main.TLSConfig = s.tls; s.tls != nil {
			failed <- main.ServeTLS(s.listener, "", "")
		} else {
			failed <- main.Serve(s.listener)
		}
	})

	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	stop()
	s.stopping.Store(true)
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if main.Shutdown(drain) != nil {
		s.log.Warn("cutting off requests that are still under way", "after", drainTimeout)
		_ = main.Close()
	}
	_ = profiler.Close()
	background.Wait()
	return errors.Join(err, s.close())
}

// httpServer sets no limit on a whole request, since uploads may take hours.
func (s *Server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler: handler, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeader,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
}

func (s *Server) close() error {
	for _, listener := range []net.Listener{s.listener, s.profiler} {
		if listener != nil {
			_ = listener.Close() // Closed already, if it was served.
		}
	}
	if s.parts != nil {
		s.parts.close()
	}
	if s.db == nil {
		return nil
	}
	return s.db.Close()
}

func profilerRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
