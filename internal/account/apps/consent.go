package apps

import (
	"context"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Request is what a user is asked to allow: that a client gets a code at an address.
type Request struct {
	Account   podfs.Name
	App       ID
	Client    string
	HasSecret bool
	// Site is that of the redirect URI. RedirectURI is empty for a native app on loopback.
	Site, RedirectURI string
}

// Consent is a request that a user has allowed. It lasts as long as the credential with
// which the user was signed in. In one from an older database, RedirectURI is empty, and
// Via may be.
type Consent struct {
	Request
	Via account.Via
}

// OnAnyPort returns the app of a native client, whose loopback port may differ at each sign-in.
// A new client is its site, and then stays with that app.
func (s *Service) OnAnyPort(ctx context.Context, r Request) (ID, error) {
	ids, err := s.Store.AppsOfClient(ctx, r.Account, r.Client)
	// Only a loopback site has http.
	ids = slices.DeleteFunc(ids, func(id ID) bool {
		return id != IDOfClient(r.Client) && !strings.HasPrefix(string(id), string(IDOfSite("http://")))
	})
	if len(ids) == 0 {
		return IDOfSite(r.Site), err
	}
	return slices.Min(ids), nil
}

// Allow records a consent, and sets the name and the limit of its app.
func (s *Service) Allow(ctx context.Context, c Consent, name string, limit Limit) error {
	app := App{Account: c.Account, ID: c.App, Client: c.Client, Name: name, Site: c.Site, Created: s.Accounts.Now().Unix(), Limit: limit}
	return s.Store.Atomically(ctx, func(ctx context.Context) error {
		if err := s.Store.SaveApp(ctx, app); err != nil {
			return err
		}
		return s.Store.AddConsent(ctx, c)
	})
}

// Remembered returns an earlier consent that lets a request get its code without the user
// being asked, or nil. It prefers one that was given with via. Such a request must not be
// recorded as a consent: its client would then be trusted with every other address that it
// has registered at the site.
func (s *Service) Remembered(ctx context.Context, r Request, via account.Via) (*Consent, error) {
	covers := func(c Consent) bool { return s.covers(c, r) }
	return s.findConsent(ctx, r, func(c Consent) bool { return c.Via == via && covers(c) }, covers)
}

// Stands reports whether a consent has not ended.
func (s *Service) Stands(ctx context.Context, consent Consent) (bool, error) {
	found, err := s.findConsent(ctx, consent.Request, func(c Consent) bool { return c == consent })
	return found != nil, err
}

// KnowsSite reports whether the user has let the request's app be sent a code at that site.
func (s *Service) KnowsSite(ctx context.Context, r Request) (bool, error) {
	found, err := s.findConsent(ctx, r, func(c Consent) bool { return c.Site == r.Site })
	return found != nil, err
}

// OtherSites returns where else an app has been allowed to get codes. Only an app that is
// known by its client id can have several sites.
func (s *Service) OtherSites(ctx context.Context, name podfs.Name, id ID, than string) (sites []string, err error) {
	consents, err := s.Store.Consents(ctx, name, id)
	for _, c := range consents {
		// A native app has another loopback port at each sign-in, which tells its user nothing.
		if IsDocument(c.Client) && c.Site != than && !slices.Contains(sites, c.Site) {
			sites = append(sites, c.Site)
		}
	}
	return sites, err
}

// findConsent returns a standing consent to the request's app, trying each condition in turn.
func (s *Service) findConsent(ctx context.Context, r Request, conditions ...func(Consent) bool) (*Consent, error) {
	consents, err := s.Store.Consents(ctx, r.Account, r.App)
	if err != nil {
		return nil, err
	}
	credentials := credentialsOf(s.Accounts, r.Account)
	for _, matches := range conditions {
		for _, c := range consents {
			if !matches(c) {
				continue
			}
			if stands, err := credentials.consentStands(ctx, c); err != nil {
				return nil, err
			} else if stands {
				return &c, nil
			}
		}
	}
	return nil, nil
}

// covers reports whether a consent extends to a request of the same app.
func (s *Service) covers(c Consent, r Request) bool {
	sameClient := c.Client == r.Client && c.Site == r.Site
	sameAddress := c.RedirectURI != "" && c.RedirectURI == r.RedirectURI
	switch {
	case strings.HasSuffix(r.Site, OnDevice):
		// Any app on the device could use the scheme and the client id (RFC 6749, 10.2).
		return sameClient && r.HasSecret
	case IsDocument(r.Client) && s.Pods.Hosts(r.Client):
		// Another app may be able to add an address to the document.
		return sameAddress
	case s.Pods.Hosts(r.RedirectURI):
		// Another app may be able to rewrite the page at that address, and then register it.
		return sameClient
	}
	// Anyone can register any address of the site, and an open redirect there would leak the code.
	return sameClient || sameAddress
}

// credentials asks once about each credential whether it still signs in to an account.
type credentials struct {
	accounts *account.Service
	name     podfs.Name
	known    map[account.Via]bool
}

func credentialsOf(accounts *account.Service, name podfs.Name) credentials {
	return credentials{accounts, name, map[account.Via]bool{}}
}

func (c credentials) signsIn(ctx context.Context, via account.Via) (valid bool, err error) {
	valid, asked := c.known[via]
	if !asked {
		valid, err = c.accounts.SignsIn(ctx, c.name, via)
		c.known[via] = valid
	}
	return valid, err
}

func (c credentials) consentStands(ctx context.Context, consent Consent) (bool, error) {
	if consent.Via == "" {
		return true, nil // It is deleted when any credential is withdrawn.
	}
	return c.signsIn(ctx, consent.Via)
}
