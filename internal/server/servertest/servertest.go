// Package servertest runs a whole server inside a test.
package servertest

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// Server listens on a loopback port until its test ends.
type Server struct {
	// URL is the public origin, and Addr the host and port listened on.
	URL, Addr string
	// Data is the data folder.
	Data           string
	FoundingInvite string
	// Client, if set, sends the requests of Do.
	Client *http.Client

	t    testing.TB
	args []string
	stop func()
}

// Start takes the flags of `nostrpod serve`. Rate limits are off unless they say otherwise.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	s := &Server{t: t, args: args, Addr: "127.0.0.1:0", Data: t.TempDir()}
	s.start()
	t.Cleanup(s.Stop)
	return s
}

func (s *Server) start() {
	s.t.Helper()
	var line struct {
		config.File
		Serve config.Serve `cmd:""`
	}
	args := slices.Concat([]string{"serve", "--listen", s.Addr, "--data", s.Data, "--database", testkit.Database(s.t, s.Data), "--rate-limit", "off"},
		[]string{"--blobs", string(testkit.Blobs(s.t, s.Data))}, s.args)
	if _, err := config.Parse(kong.Must(&line), &line.File, args); err != nil {
		s.t.Fatal(err)
	}
	log := slog.New(slog.NewTextHandler(s.t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	running, err := server.Open(context.Background(), &line.Serve, log)
	if err != nil {
		s.t.Fatal(err)
	}
	s.URL, s.Addr, s.FoundingInvite = line.Serve.URL.String(), running.Addr().String(), running.FoundingInvite

	if s.Client == nil {
		s.Client = newClient()
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- running.Serve(ctx) }()
	s.stop = sync.OnceFunc(func() {
		s.Client.CloseIdleConnections() // Shutdown waits for one that never carried a request.
		cancel()
		if err := <-done; err != nil {
			s.t.Errorf("serve: %v", err)
		}
	})
}

// Stop shuts the server down gracefully.
func (s *Server) Stop() { s.stop() }

// Restart serves the same data on the same port, with more flags if given.
func (s *Server) Restart(args ...string) {
	s.t.Helper()
	s.Stop()
	s.args = slices.Concat(s.args, args)
	s.start()
}
