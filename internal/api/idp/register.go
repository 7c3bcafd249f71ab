package idp

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
)

func (p *Provider) register(w http.ResponseWriter, r *http.Request) error {
	if err := p.Accounts.CountAttempt("registration", ratelimit.Addr(r)); err != nil {
		return err
	}
	body, err := jsonbody.Bytes(w, r)
	if err != nil {
		return err
	}
	app, err := parseApp(body)
	if errors.Is(err, errRedirectURI) {
		return goidc.NewError(goidc.ErrorCodeInvalidRedirectURI, err.Error())
	}
	if err != nil {
		return goidc.NewError(goidc.ErrorCodeInvalidClientMetadata, err.Error())
	}
	for _, uri := range app.RedirectURIs {
		if _, err := destinationOf(p.Layout, uri); err != nil {
			return goidc.Errorf(goidc.ErrorCodeInvalidRedirectURI, "%v %.200q %v", errRedirectURI, uri, err)
		}
	}
	if app.AuthMethod = cmp.Or(app.AuthMethod, goidc.AuthnMethodSecretBasic); !slices.Contains(authMethods, app.AuthMethod) {
		return goidc.Errorf(goidc.ErrorCodeInvalidClientMetadata, "token_endpoint_auth_method must be one of %v", authMethods)
	}
	// The app may read the key set before its first token.
	if _, err := p.Issuer.EnsureKey(r.Context(), app.Algorithm); err != nil {
		return err
	}
	registration, err := p.Apps.Register(r.Context(), *app)
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusCreated, registration)
	return nil
}
