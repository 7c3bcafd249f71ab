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
	claimFlags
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
	if err := cmd.claim(ctx, c, secret, cmd.WebID); err != nil {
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

// addBacklink falls back on the key itself, which the profile may declare.
func (cmd *linkCmd) addBacklink(ctx context.Context, c *console, secret client.Secret) error {
	// The password goes only to the WebID's own host, or to the server above its subdomain.
	u, err := url.Parse(string(cmd.WebID))
	if err != nil {
		return err
	}
	host := origin.Of(u)
	if _, below := cmd.Server.Label(u.Host); below {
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
