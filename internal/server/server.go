// Package server wires every part together, by hand, and owns the routes.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/server/certs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/metrics"
	"github.com/nostrpod/nostrpod/internal/store"
)

// drainTimeout is how long requests in progress may take to finish at shutdown.
const drainTimeout = 20 * time.Second

// Server is one nostrpod node, with its ports bound and its data folder open.
type Server struct {
	cfg *config.Serve
	log *slog.Logger
	listeners
	requests *gate.Limiter
	metrics  *metrics.Registry // nil without --metrics-listen
	tls      *tls.Config       // nil behind a proxy
	acme     *certs.ACME       // nil without --acme
	db       *store.DB
	parts    *parts
	stopping atomic.Bool

	// FoundingInvite is set when sign-up is by invite and there is no account yet.
	FoundingInvite string
}

// Open binds the ports and opens the data folder, and fills in cfg with the address
// that was bound. The caller must then call Serve, which releases both.
func Open(ctx context.Context, cfg *config.Serve, log *slog.Logger) (*Server, error) {
	s := &Server{cfg: cfg, log: log}
	if err := s.open(ctx); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	if err := s.listen(); err != nil {
		return err
	}
	s.cfg.ApplyBoundDefaults(s.listener.Addr().(*net.TCPAddr).AddrPort())
	if s.db, err = OpenStore(ctx, s.cfg.Storage); err != nil {
		return err
	}
	if err := s.openTLS(); err != nil {
		return err
	}
	if err := recordLayout(ctx, s.db, s.cfg); err != nil {
		return err
	}
	if s.parts, err = wire(ctx, s.cfg, s.db, s.log); err != nil {
		return err
	}
	s.requests = newRequestLimiter(s.cfg)
	if s.monitor != nil {
		s.metrics = s.newMetrics()
	}
	s.FoundingInvite, err = s.parts.foundingInvite(ctx)
	return err
}

// Addr is the address listened on.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Serve answers requests and runs the background jobs until ctx ends. It then lets
// requests in progress finish, and closes the data folder with every acknowledged
// write in it.
func (s *Server) Serve(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var background sync.WaitGroup
	// The lock is given up as soon as shutdown begins, so that another node can
	// take over. This node's own jobs go on until its requests have finished.
	untilDrained, drained := context.WithCancel(context.WithoutCancel(ctx))
	background.Go(func() { jobs.Run(untilDrained, s.log, s.everyNodeJobs()...) })
	background.Go(func() { jobs.Run(ctx, s.log, s.lockHolderJob()) })
	main := s.httpServer(s.handler())
	if s.monitor != nil {
		background.Go(func() { s.serveSecondary(ctx, s.monitor, s.metrics.Routes()) })
	}
	if s.redirects != nil {
		background.Go(func() { s.serveSecondary(ctx, s.redirects, s.redirectRoutes()) })
	}
	failed := make(chan error, 2)
	if s.acme != nil {
		if err := s.acme.Start(ctx); err != nil {
			failed <- err
		}
	}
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
	drained()
	background.Wait()
	return errors.Join(err, s.close())
}

func (s *Server) close() error {
	s.listeners.close()
	if s.acme != nil {
		s.acme.Close()
	}
	if s.parts != nil {
		s.parts.close()
	}
	if s.db == nil {
		return nil
	}
	return s.db.Close()
}
