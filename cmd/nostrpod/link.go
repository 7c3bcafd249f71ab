package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/webid"
)

type linkCmd struct {
	WebID webid.ID `arg:"" name:"webid" help:"Your WebID, such as https://example.org/name/profile/card#me."`
	keyFlags
	profileFlags
	loginFlags
}

func (cmd *linkCmd) Run(ctx context.Context, c *console) error {
	secret, err := cmd.secret(ctx, c)
	if err != nil {
		return err
	}
	linked, err := client.HasBacklink(ctx, cmd.WebID, secret.Public())
	if err != nil {
		return err
	}
	if !linked {
		if err := cmd.addBacklink(ctx, c, secret); err != nil {
			return fmt.Errorf("the profile was not changed: %w\nSign in with --email or --token-file; or add this to the profile yourself, and run the command again:\n%s",
				err, client.Backlink(cmd.WebID, secret.Public()))
		}
	}
	c.say("The WebID's profile names your key.")
	if err := cmd.publishWebID(ctx, c, secret, cmd.WebID); err != nil {
		return err
	}

	report, err := client.Links(ctx, cmd.Server, secret.Public(), cmd.WebID)
	if err != nil {
		return err
	}
	for _, link := range report.Links {
		if link.WebID == cmd.WebID && !link.Holds {
			return errors.New(client.Printable(fmt.Sprintf("both halves are written, but %s does not see the link: %s. %s", cmd.Server, link.Reason, link.Mend)))
		}
	}
	c.say("Linked: on %s, requests signed with this key act as %s.", cmd.Server, cmd.WebID)
	return nil
}

// addBacklink adds the key to the WebID's profile. Without a password or a token it signs
// the request with the key itself, which works if the profile already lists it.
func (cmd *linkCmd) addBacklink(ctx context.Context, c *console, secret client.Secret) error {
	// The password is sent only to the WebID's own host, or to --server if the WebID is on
	// one of its subdomains.
	u, err := url.Parse(string(cmd.WebID))
	if err != nil {
		return err
	}
	host := origin.Of(u)
	if _, isSubdomain := cmd.Server.Label(u.Host); isSubdomain {
		host = cmd.Server
	}
	token, err := cmd.token(ctx, c, host)
	if err != nil {
		return err
	}
	owner := secret.NIP98(cmd.WebID)
	if token != "" {
		owner = client.Bearer(token)
	}
	return client.AddBacklink(ctx, cmd.WebID, secret.Public(), owner)
}
