package main

import (
	"context"
	"log/slog"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/config/logs"
)

type serveCmd struct{ config.Serve }

// Help gives kong the text that goes above the flags.
func (*serveCmd) Help() string {
	return `Try it on this machine, at http://localhost:3000:

	nostrpod serve

Run a public server that gets its own https certificates:

	nostrpod serve --url https://example.org --acme --data /var/lib/nostrpod

Each setting can also be given as a variable, such as NOSTRPOD_URL, or as a key in the --config file.`
}

func (cmd *serveCmd) Run(ctx context.Context, c *console) error {
	options := logs.Options(cmd.LogLevel)
	log := slog.New(slog.NewTextHandler(c.err, options))
	if cmd.LogFormat == config.LogJSON {
		log = slog.New(slog.NewJSONHandler(c.err, options))
	}
	slog.SetDefault(log)

	running, err := server.Open(ctx, &cmd.Serve, log)
	if err != nil {
		return err
	}
	if !fastSignatures {
		log.Warn("this build checks signatures about four times slower; `make build` makes the fast one")
	}
	cmd.announce(c, log, running)
	if err := notifySystemd(ctx); err != nil {
		log.Warn("cannot tell systemd that the server is ready", "error", err)
	}
	if err := withHeapFloor(func() error { return running.Serve(ctx) }); err != nil {
		return err
	}
	log.Info("stopped")
	return nil
}

// announce tells the operator where the server is. With a JSON log it writes a log record,
// so that stderr holds only JSON. The first invite is a secret, so it goes to stdout and
// never to the log.
func (cmd *serveCmd) announce(c *console, log *slog.Logger, running *server.Server) {
	relay, resolver, signup := cmd.URL.WebSocket(), cmd.URL.String()+didresolver.Path+"<key>.json", cmd.URL.String()+"/.pods"
	if cmd.LogFormat == config.LogJSON {
		log.Info("serving", "url", cmd.URL.String(), "listen", running.Addr().String(), "relay", relay, "resolver", resolver, "signup", signup)
	} else {
		c.say("nostrpod is serving %s (listening on %s, data in %s)", cmd.URL, running.Addr(), cmd.Data)
		c.say("  relay     %s\n  resolver  %s\n  sign-up   %s (%s)", relay, resolver, signup, cmd.Signup)
	}
	if running.FoundingInvite != "" {
		// If this cannot be printed, `nostrpod invites create` makes another invite.
		_ = c.print("The first account needs this invite: " + running.FoundingInvite)
	}
}
