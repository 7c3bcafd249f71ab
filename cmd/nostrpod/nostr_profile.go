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

var errNoProfile = errors.New("no kind 0 was published: name the relays that hold your Nostr profile with --relay, or give --new-profile if the key has none")

type serverFlags struct {
	Server origin.Origin `short:"s" env:"NOSTRPOD_SERVER" default:"http://localhost:3000" placeholder:"URL" help:"The nostrpod server."`
}

// profileFlags are the flags of commands that write the Nostr half of a link, which is the
// WebID in the key's Nostr profile (kind 0).
type profileFlags struct {
	serverFlags
	Relay      []config.RelayURL `short:"r" placeholder:"URL" help:"Relays that hold your Nostr profile. It is read from them, and the updated profile is published to them."`
	NewProfile bool              `help:"Start a new Nostr profile without asking if none is found. Use this only if the key has none anywhere."`
}

func (f profileFlags) relays() []string {
	relays := []string{f.Server.WebSocket()}
	for _, relay := range f.Relay {
		if !slices.Contains(relays, string(relay)) {
			relays = append(relays, string(relay))
		}
	}
	return relays
}

// publishWebID adds a WebID to the key's Nostr profile. A new kind 0 replaces the old one
// everywhere, so if none is found, it starts one only when the user agrees.
func (f profileFlags) publishWebID(ctx context.Context, c *console, secret client.Secret, id webid.ID) error {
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
			return errNoProfile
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

// publishOptionalWebID is publishWebID for a key that the WebID profile already lists.
// Such a key works without a kind 0, so declining to start one is not an error.
func (f profileFlags) publishOptionalWebID(ctx context.Context, c *console, secret client.Secret, id webid.ID) error {
	howToRetry := fmt.Sprintf("The pod works without it. To add it later: nostrpod link '%s' --server %s", id, f.Server)
	switch err := f.publishWebID(ctx, c, secret, id); {
	case errors.Is(err, errNoProfile):
		c.say("Note: %v.\n%s", err, howToRetry)
	case err != nil:
		return fmt.Errorf("%w\n%s", err, howToRetry)
	}
	return nil
}
