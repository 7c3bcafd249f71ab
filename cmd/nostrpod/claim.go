package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/webid"
)

var errNotAsked = errors.New("no kind 0 was published: name the relays that hold your Nostr profile with --relay, or give --new-profile if the key has none")

type serverFlags struct {
	Server origin.Origin `short:"s" env:"NOSTRPOD_SERVER" default:"http://localhost:3000" placeholder:"URL" help:"The nostrpod server."`
}

// claimFlags write a link's Nostr half: the WebID in the key's kind 0.
type claimFlags struct {
	serverFlags
	Relay      []config.RelayURL `short:"r" placeholder:"URL" help:"Relays that hold your Nostr profile; it is read from them and published to them."`
	NewProfile bool              `help:"The key has no Nostr profile anywhere: start one without asking."`
}

func (f claimFlags) relays() []string {
	relays := []string{f.Server.WebSocket()}
	for _, relay := range f.Relay {
		if !slices.Contains(relays, string(relay)) {
			relays = append(relays, string(relay))
		}
	}
	return relays
}

// claim never publishes a kind 0 that could replace one it has not seen,
// unless the user says that there is none.
func (f claimFlags) claim(ctx context.Context, c *console, secret client.Secret, id webid.ID) error {
	relays := f.relays()
	old, err := client.FindProfile(ctx, relays, secret.Public())
	if err != nil {
		return fmt.Errorf("no kind 0 was published, because a relay that may hold your Nostr profile did not answer: %w", err)
	}
	if old == nil && !f.NewProfile {
		c.say("This key has no Nostr profile (kind 0) on %s.", strings.Join(relays, " or "))
		c.say("If it has one on other relays, a new one could replace it there.")
		answer, err := c.ask(ctx, "Start a new profile? [y/N] ", false)
		if err != nil {
			return err
		}
		if answer = strings.ToLower(strings.TrimSpace(answer)); answer != "y" && answer != "yes" {
			return errNotAsked
		}
	}
	event, err := secret.Claim(old, id)
	if err != nil {
		return err
	}
	if err := client.Publish(ctx, relays, event); err != nil {
		return fmt.Errorf("not every relay took the kind 0: %w", err)
	}
	c.say("Your Nostr profile on %s names the WebID.", strings.Join(relays, " and "))
	return nil
}

// claimIfWanted is claim for a key that the profile declares, and that works without it.
func (f claimFlags) claimIfWanted(ctx context.Context, c *console, secret client.Secret, id webid.ID) error {
	later := fmt.Sprintf("The pod works without it. To add it later: nostrpod link '%s' --server %s", id, f.Server)
	switch err := f.claim(ctx, c, secret, id); {
	case errors.Is(err, errNotAsked):
		c.say("Note: %v.\n%s", err, later)
	case err != nil:
		return fmt.Errorf("%w\n%s", err, later)
	}
	return nil
}
