package idp

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/fetch"
	"github.com/nostrpod/nostrpod/internal/jose"
	"github.com/nostrpod/nostrpod/internal/origin"
)

const (
	cachedDocuments = 1024
	maxMetadata     = 8 << 10
	maxName         = 100
)

var (
	scopes      = []string{"openid", "webid", "offline_access"}
	authMethods = []goidc.AuthnMethod{goidc.AuthnMethodNone, goidc.AuthnMethodSecretBasic, goidc.AuthnMethodSecretPost}
	appGrants   = []goidc.GrantType{goidc.GrantAuthorizationCode, goidc.GrantRefreshToken}
	// A browser would run or open these in place of calling an app.
	notAppSchemes = []string{"javascript", "data", "vbscript", "file", "blob", "about", "filesystem", "view-source", "ws", "wss", "ftp"}
)

// Client is the metadata that counts, from a registration or a Client ID document.
type Client struct {
	ID           string            `json:"client_id"`
	Name         string            `json:"client_name,omitempty"`
	RedirectURIs []string          `json:"redirect_uris"`
	LogoutURIs   []string          `json:"post_logout_redirect_uris,omitempty"`
	GrantTypes   []goidc.GrantType `json:"grant_types"`
	AuthMethod   goidc.AuthnMethod `json:"token_endpoint_auth_method"`
}

// storedClient is never decoded from what a stranger sent.
type storedClient struct {
	Client
	SecretHash string `json:"secret_hash,omitempty"`
}

// parseApp reads an app's metadata. An app gets no grant but its users' own.
func parseApp(data []byte) (*Client, error) {
	app := new(Client)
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
		return nil, errors.New("redirect_uris is missing")
	}
	for _, uri := range slices.Concat(app.RedirectURIs, app.LogoutURIs) {
		if err := checkRedirectURI(uri); err != nil {
			return nil, fmt.Errorf("the redirect URI %.200q %w", uri, err)
		}
	}
	app.Name = fmt.Sprintf("%.*s", maxName, strings.TrimSpace(app.Name))
	if kept, _ := json.Marshal(app); len(kept) > maxMetadata { // Strings always encode.
		return nil, fmt.Errorf("the app's metadata is over %d bytes", maxMetadata)
	}
	return app, nil
}

func checkRedirectURI(uri string) error {
	u, err := url.Parse(uri)
	switch {
	case err != nil || u.Scheme == "" || slices.Contains(notAppSchemes, u.Scheme) || u.User != nil:
		return errors.New("is not the address of an app")
	case strings.Contains(uri, "#"):
		return errors.New("has a fragment")
	case strings.HasPrefix(u.Scheme, "http") && u.Host == "":
		return errors.New("has no host")
	case u.Scheme == "http" && !origin.Of(u).Loopback():
		return errors.New("must use https")
	}
	return nil
}

// client returns goidc.ErrNotFound, with the cause, for an id that names none.
func (p *Provider) client(ctx context.Context, id string) (*storedClient, error) {
	if strings.Contains(id, "://") {
		app, err := p.documentedApp(ctx, id)
		if err != nil {
			return nil, unknownClient{fmt.Errorf("the app's Client ID document: %w", err)}
		}
		return &storedClient{Client: *app}, nil
	}
	metadata, err := p.store.Client(ctx, id)
	if err != nil {
		return nil, err
	}
	if metadata == nil {
		return nil, unknownClient{errors.New("the app is not registered here, or its registration has run out; have it register again")}
	}
	stored := new(storedClient)
	return stored, json.Unmarshal([]byte(*metadata), stored)
}

type unknownClient struct{ error }

func (unknownClient) Is(target error) bool { return target == goidc.ErrNotFound }

func (p *Provider) documentedApp(ctx context.Context, id string) (*Client, error) {
	if p.Pods.Hosts(id) {
		doc, err := p.Pods.Public(ctx, id, fetch.DefaultMaxBytes)
		if err != nil {
			return nil, err
		}
		return parseDocument(id, doc)
	}
	return p.documents.Get(ctx, id, func(ctx context.Context) (*Client, error) {
		doc, err := p.Fetcher.Get(ctx, id, "application/ld+json, application/json;q=0.9")
		if err != nil {
			return nil, err
		}
		return parseDocument(id, doc)
	})
}

func parseDocument(id string, doc fetch.Document) (*Client, error) {
	app, err := parseApp([]byte(strings.TrimPrefix(string(doc.Body), "\ufeff")))
	if err != nil {
		return nil, err
	}
	if app.ID != id {
		return nil, errors.New("its client_id is not its own URL")
	}
	app.AuthMethod = goidc.AuthnMethodNone
	return app, nil
}

// clientManager lets go-oidc look clients up. Registration is ours, since its own
// refuses the http://localhost that every app in development has.
type clientManager struct{ *Provider }

func (m clientManager) Client(ctx context.Context, id string) (*goidc.Client, error) {
	c, err := m.client(ctx, id)
	if err != nil {
		return nil, err
	}
	return &goidc.Client{ID: c.ID, Secret: c.SecretHash, ClientMeta: goidc.ClientMeta{
		Name: c.Name, RedirectURIs: c.RedirectURIs, GrantTypes: c.GrantTypes, TokenAuthnMethod: c.AuthMethod,
		ResponseTypes: []goidc.ResponseType{goidc.ResponseTypeCode}, ScopeIDs: strings.Join(scopes, " "),
	}}, nil
}

func (clientManager) SaveClient(context.Context, *goidc.Client) error { return errors.ErrUnsupported }
func (clientManager) DeleteClient(context.Context, string) error      { return errors.ErrUnsupported }

func verifySecret(_ context.Context, hash, presented string) error {
	if subtle.ConstantTimeCompare([]byte(hash), []byte(jose.Hash([]byte(presented)))) != 1 {
		return errors.New("the client secret is wrong")
	}
	return nil
}
