package idp

import (
	"bytes"
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

const (
	cachedDocuments = 1024
	maxMetadata     = 8 << 10
	nativeApp       = goidc.ApplicationTypeNative
)

var (
	responseModes = []string{"query", "fragment"}
	authMethods   = []goidc.AuthnMethod{goidc.AuthnMethodNone, goidc.AuthnMethodSecretBasic, goidc.AuthnMethodSecretPost}
	appGrants     = []goidc.GrantType{goidc.GrantAuthorizationCode, goidc.GrantRefreshToken}
)

// parseApp reads an app's metadata. It keeps only the grant types with which an app acts
// for a user who has signed in.
func parseApp(data []byte) (*apps.Client, error) {
	app := new(apps.Client)
	if err := json.Unmarshal(data, app); err != nil {
		return nil, fmt.Errorf("the app's metadata is not the JSON expected: %w", err)
	}
	if len(app.GrantTypes) == 0 {
		app.GrantTypes = slices.Clone(appGrants)
	}
	app.GrantTypes = slices.DeleteFunc(app.GrantTypes, func(grant goidc.GrantType) bool { return !slices.Contains(appGrants, grant) })
	if !slices.Contains(app.GrantTypes, goidc.GrantAuthorizationCode) {
		return nil, errors.New("grant_types must hold authorization_code; credentials for scripts are made on the account page")
	}
	if len(app.RedirectURIs) == 0 {
		return nil, fmt.Errorf("%w is missing from redirect_uris", errRedirectURI)
	}
	for _, uri := range slices.Concat(app.RedirectURIs, app.LogoutURIs) {
		if err := checkRedirectURI(uri); err != nil {
			return nil, fmt.Errorf("%w %.200q %w", errRedirectURI, uri, err)
		}
	}
	if !slices.Contains(apps.IDTokenAlgorithms, app.Algorithm) {
		app.Algorithm = jose.ES256
	}
	if app.Type != nativeApp {
		app.Type = goidc.ApplicationTypeWeb
	}
	app.Name = fmt.Sprintf("%.*s", apps.MaxName, strings.TrimSpace(app.Name))
	if kept, _ := json.Marshal(app); len(kept) > maxMetadata { // Strings always encode.
		return nil, fmt.Errorf("the app's metadata is over %s", bytesize.Readable(maxMetadata))
	}
	return app, nil
}

// client finds a registered client or reads a Client ID document. If id names neither, the
// error matches goidc.ErrNotFound and gives the cause.
func (p *Provider) client(ctx context.Context, id string) (*apps.StoredClient, error) {
	if apps.IsDocument(id) {
		return p.clientFromDocument(ctx, id)
	}
	metadata, err := p.store.Client(ctx, id)
	if err != nil {
		return nil, err
	}
	if metadata == nil {
		return nil, unknownClient{errors.New("the app is not registered here, or its registration has run out; have it register again")}
	}
	stored := new(apps.StoredClient)
	return stored, json.Unmarshal([]byte(*metadata), stored)
}

type unknownClient struct{ error }

func (unknownClient) Is(target error) bool { return target == goidc.ErrNotFound }

func (p *Provider) clientFromDocument(ctx context.Context, id string) (*apps.StoredClient, error) {
	var app *apps.Client
	var err error
	if p.Pods.Hosts(id) {
		var doc fetch.Document
		if doc, err = p.Pods.Public(ctx, id, fetch.DefaultMaxBytes); err == nil {
			app, err = parseDocument(id, doc)
		} else if !errors.Is(err, fetch.ErrNotFound) {
			return nil, err
		}
	} else {
		app, err = p.documents.Get(ctx, id, func(ctx context.Context) (*apps.Client, error) {
			doc, err := p.Fetcher.Get(ctx, id, "application/ld+json, application/json;q=0.9")
			if err != nil {
				return nil, err
			}
			return parseDocument(id, doc)
		})
	}
	if errors.Is(err, fetch.ErrBusy) {
		return nil, problem.New(http.StatusServiceUnavailable, "fetch-busy", "The app's Client ID document was not read: %v. Try again shortly.", err).With("Retry-After", "10")
	}
	if err != nil {
		return nil, unknownClient{fmt.Errorf("the app's Client ID document: %w", err)}
	}
	return &apps.StoredClient{Client: *app}, nil
}

func parseDocument(id string, doc fetch.Document) (*apps.Client, error) {
	body := bytes.TrimPrefix(doc.Body, []byte("\ufeff"))
	app, err := parseApp(body)
	if err != nil {
		return nil, err
	}
	if app.ID != id {
		return nil, errors.New("its client_id is not its own URL")
	}
	// An app that asks for another method relies on a check that this server would not make.
	if app.AuthMethod != "" && !slices.Contains(authMethods, app.AuthMethod) {
		return nil, errors.New("its token_endpoint_auth_method must be none")
	}
	app.AuthMethod = goidc.AuthnMethodNone
	var stated struct{ Scope string }
	if json.Unmarshal(body, &stated) == nil && stated.Scope != "" && !slices.Contains(strings.Fields(stated.Scope), goidc.ScopeOfflineAccess.ID) {
		app.GrantTypes = []goidc.GrantType{goidc.GrantAuthorizationCode}
	}
	return app, nil
}

// clientManager lets go-oidc look clients up. This package does the registration itself,
// because go-oidc refuses the http://localhost redirect URIs that apps use in development.
type clientManager struct{ *Provider }

func (m clientManager) Client(ctx context.Context, id string) (*goidc.Client, error) {
	if a := callOf(ctx).allowed; a != nil {
		// The redirect URI was checked already. go-oidc compares it again, in the spelling that net/url gives it.
		redirect, err := url.Parse(a.redirect)
		if err != nil {
			return nil, err
		}
		return engineClient(a.app, redirect.String()), nil
	}
	c, err := m.client(ctx, id)
	if err != nil {
		return nil, noteServerError(ctx, err)
	}
	callOf(ctx).wantsRSA = c.Algorithm == jose.RS256
	return engineClient(c), nil
}

// engineClient converts c to go-oidc's type.
func engineClient(c *apps.StoredClient, redirects ...string) *goidc.Client {
	return &goidc.Client{ID: c.ID, Secret: c.SecretHash, ClientMeta: goidc.ClientMeta{
		Name: c.Name, RedirectURIs: redirects, GrantTypes: c.GrantTypes, TokenAuthnMethod: c.AuthMethod, IDTokenSigAlg: goidc.SignatureAlgorithm(c.Algorithm),
		ResponseTypes: []goidc.ResponseType{goidc.ResponseTypeCode}, ScopeIDs: strings.Join(apps.Scopes, " "),
	}}
}

func (clientManager) SaveClient(context.Context, *goidc.Client) error { return errors.ErrUnsupported }
func (clientManager) DeleteClient(context.Context, string) error      { return errors.ErrUnsupported }

func verifySecret(_ context.Context, hash, presented string) error {
	if subtle.ConstantTimeCompare([]byte(hash), []byte(jose.Hash([]byte(presented)))) != 1 {
		return errors.New("the client secret is wrong")
	}
	return nil
}
