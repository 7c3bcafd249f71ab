package idp

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

var logoutPage = web.Parse(templates, "logout.html")

// logout follows RP-Initiated Logout 1.0. Any site can send a browser here, so it asks the
// user first, unless the app shows an ID token from this very session.
func (p *Provider) logout(w http.ResponseWriter, r *http.Request) error {
	ctx, query := r.Context(), r.URL.Query()
	session, err := p.SignIn.Session(r)
	if err != nil {
		return err
	}
	hint, err := p.readHint(ctx, query.Get("id_token_hint"))
	if err != nil {
		return err
	}
	if client := query.Get("client_id"); client != "" && client != hint.AuthorizedParty {
		hint = idToken{}
	}
	if session != nil && session.Account != "" {
		// The grant ends only if its user is the one who is signed in, because the app may have
		// shown the ID token to others.
		theirs := hint.Subject == string(p.Accounts.Pods.WebID(session.Account))
		if theirs {
			if err := p.store.DeleteGrant(ctx, hint.Grant); err != nil {
				return err
			}
		}
		if !theirs || hint.SignedInAt != session.Created {
			return p.Site.Show(w, http.StatusOK, logoutPage, session.Account)
		}
		if err := p.SignIn.End(w, r); err != nil {
			return err
		}
	}
	back, err := p.afterLogout(ctx, hint.AuthorizedParty, query)
	if err != nil {
		return err
	}
	if back == "" {
		return p.Site.Show(w, http.StatusOK, logoutPage, podfs.Name(""))
	}
	http.Redirect(w, r, back, http.StatusSeeOther)
	return nil
}

type idToken struct {
	jose.Claims
	SignedInAt int64
}

// readHint returns the claims of an ID token that this server signed, even an expired one.
// For anything else it returns empty claims.
func (p *Provider) readHint(ctx context.Context, compact string) (none idToken, _ error) {
	token, _ := jose.Parse(compact)
	if token == nil || token.Claims.AuthorizedParty == "" {
		return none, nil
	}
	key, err := p.Issuer.Key(ctx, token.Header.KeyID)
	if key == nil || token.Verify(key) != nil {
		return none, err
	}
	var more struct {
		AuthTime int64 `json:"auth_time"`
	}
	payload, _ := base64.RawURLEncoding.DecodeString(strings.Split(compact, ".")[1]) // Parse has read it.
	err = json.Unmarshal(payload, &more)
	return idToken{token.Claims, more.AuthTime}, err
}

// afterLogout returns where to send the browser, or "" if the app has not registered the
// address that it asks for.
func (p *Provider) afterLogout(ctx context.Context, client string, query url.Values) (string, error) {
	asked := query.Get("post_logout_redirect_uri")
	if client == "" || asked == "" {
		return "", nil
	}
	app, err := p.client(ctx, client)
	if errors.Is(err, goidc.ErrNotFound) {
		return "", nil
	}
	if err != nil || !slices.Contains(app.LogoutURIs, asked) {
		return "", err
	}
	if state := query.Get("state"); state != "" {
		return addQuery(asked, url.Values{"state": {state}}), nil
	}
	return asked, nil
}
