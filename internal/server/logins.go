package server

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account/remotesigner"
	"github.com/nostrpod/nostrpod/internal/api/idp"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/internal/web/accountpage"
)

// wireLogins adds the ways to sign in, the OpenID provider and the account page.
func (p *parts) wireLogins(ctx context.Context, cfg *config.Serve, db *store.DB) error {
	secret, err := db.Secret(ctx)
	if err != nil {
		return err
	}
	if cfg.RateLimited() {
		p.accounts.PasswordTries = cfg.LoginsPerMinute
	}
	site := web.Site{URL: cfg.URL}
	p.signIn = &signin.Handler{
		Site: site, Accounts: p.accounts, Auth: p.auth, Resolver: p.resolver, Challenges: p.members,
		Passkeys: &signin.Passkeys{URL: cfg.URL, Accounts: p.accounts, Spent: p.spent, Secret: secret},
		Signers:  remotesigner.New(cfg.URL, p.relay, p.fetcher),
	}
	p.provider, err = idp.New(ctx, idp.Options{
		Site: site, Issuer: p.issuer, Accounts: p.accounts, SignIn: p.signIn, Auth: p.auth, Spent: p.spent,
		Pods: p.pods, Fetcher: p.fetcher, CacheFor: cfg.FetchCache, TokenLifetime: cfg.AppTokenLifetime,
	})
	p.accountPage = &accountpage.Handler{Site: site, Accounts: p.accounts, SignIn: p.signIn, Provider: p.provider, Events: eventdb.New(db)}
	return err
}
