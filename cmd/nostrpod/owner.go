package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/server/config/textfile"
)

// loginFlags sign in to an account without a key.
type loginFlags struct {
	Email     string `xor:"login" placeholder:"ADDRESS" help:"Sign in by password, which comes from NOSTRPOD_PASSWORD or a prompt."`
	TokenFile string `xor:"login" placeholder:"FILE" help:"Sign in by the Bearer token in this file; otherwise NOSTRPOD_TOKEN."`
}

// token returns a Bearer token, or "" if neither a token nor a password was given.
func (f loginFlags) token(ctx context.Context, c *console, host origin.Origin) (token string, err error) {
	switch {
	case f.TokenFile != "":
		token, err = textfile.Read(f.TokenFile)
		return strings.TrimSpace(token), err
	case f.Email == "":
		return strings.TrimSpace(os.Getenv("NOSTRPOD_TOKEN")), nil
	}
	password := os.Getenv("NOSTRPOD_PASSWORD")
	if password == "" {
		if password, err = c.ask(ctx, fmt.Sprintf("Password for %s at %s: ", f.Email, host), true); err != nil {
			return "", err
		}
	}
	return client.LogIn(ctx, host, f.Email, password)
}

// ownerFlags sign in to an account, by key unless they say otherwise.
type ownerFlags struct {
	keyFlags
	loginFlags
	Account string `placeholder:"NAME" help:"Your pod's name. Needed once for a key that was added to it for you."`
}

func (f ownerFlags) owner(ctx context.Context, c *console, server origin.Origin) (client.Owner, error) {
	owner := client.Owner{Server: server, Account: f.Account}
	token, err := f.token(ctx, c, server)
	if token != "" || err != nil {
		owner.Signer = client.Bearer(token)
		return owner, err
	}
	secret, err := f.secret(ctx, c)
	owner.Signer = secret.NIP98("")
	return owner, err
}

// overviewFlags are the flags of a command that prints part of an account's overview.
type overviewFlags struct {
	serverFlags
	ownerFlags
	JSON bool `name:"json" help:"Print JSON."`
}

func (f overviewFlags) overview(ctx context.Context, c *console) (overview.Overview, error) {
	owner, err := f.owner(ctx, c, f.Server)
	if err != nil {
		return overview.Overview{}, err
	}
	return owner.Overview(ctx)
}
