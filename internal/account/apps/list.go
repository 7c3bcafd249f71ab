package apps

import (
	"context"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Status is an app as its account's owner sees it.
type Status struct {
	App
	// Ended says why the app has no access, if it has none.
	Ended string `json:"ended,omitempty"`
	// OtherSites are those besides Site at which the app has been allowed to get codes.
	OtherSites []string `json:"otherSites,omitempty"`
	// Vias are the credentials that its valid grants and remembered consents depend on.
	Vias []account.Via `json:"-"`
}

// Sites returns every site at which the app has been allowed to get codes.
func (s Status) Sites() []string { return append([]string{s.Site}, s.OtherSites...) }

// Label names the app in a sentence.
func (s Status) Label() string {
	if s.IsScript() {
		return "the script “" + s.Name + "”"
	}
	return "the app at " + strings.Join(s.Sites(), " and ")
}

// List returns an account's apps and scripts, newest first.
func (s *Service) List(ctx context.Context, name podfs.Name) ([]Status, error) {
	// The notes are read first, because each is forgotten as soon as it is stored.
	noted := s.Issuer.uses.of(name)
	stored, err := s.Store.Apps(ctx, name)
	if err != nil {
		return nil, err
	}
	credentials := credentialsOf(s.Accounts, name)
	granted, err := s.validSignIns(ctx, credentials)
	if err != nil {
		return nil, err
	}
	list := make([]Status, len(stored))
	for i, app := range stored {
		app.LastUsed = max(app.LastUsed, noted[app.ID])
		remembered, err := s.rememberedVias(ctx, credentials, app)
		if err != nil {
			return nil, err
		}
		list[i] = Status{App: app, Vias: append(remembered, granted[app.ID]...)}
		if app.Document() != "" {
			if list[i].OtherSites, err = s.OtherSites(ctx, name, app.ID, app.Site); err != nil {
				return nil, err
			}
		}
		switch {
		case len(list[i].Vias) > 0:
		case app.IsScript():
			list[i].Ended = "The key or password with which it was made no longer signs in."
		default:
			list[i].Ended = "Its sign-ins are over, and it must ask you again."
		}
	}
	return list, nil
}

// IsSignedIn reports whether an app has a valid grant.
func (s *Service) IsSignedIn(ctx context.Context, name podfs.Name, id ID) (bool, error) {
	granted, err := s.validSignIns(ctx, credentialsOf(s.Accounts, name))
	return len(granted[id]) > 0, err
}

// validSignIns returns, for each app, the credentials of its valid grants.
func (s *Service) validSignIns(ctx context.Context, credentials credentials) (map[ID][]account.Via, error) {
	signIns, err := s.Store.SignIns(ctx, credentials.name, s.Accounts.Now().Unix())
	if err != nil {
		return nil, err
	}
	granted := map[ID][]account.Via{}
	for _, signIn := range signIns {
		if valid, err := signIn.stands(ctx, credentials); err != nil {
			return nil, err
		} else if valid {
			granted[signIn.App] = append(granted[signIn.App], signIn.Via, signIn.ConsentVia)
		}
	}
	return granted, nil
}

// rememberedVias returns the credentials of the consents with which an app could get a code unasked.
func (s *Service) rememberedVias(ctx context.Context, credentials credentials, app App) (vias []account.Via, err error) {
	consents, err := s.Store.Consents(ctx, app.Account, app.ID)
	if err != nil {
		return nil, err
	}
	for _, c := range consents {
		if stands, err := credentials.consentStands(ctx, c); err != nil {
			return nil, err
		} else if stands && s.covers(c, c.Request) {
			vias = append(vias, c.Via)
		}
	}
	return vias, nil
}
