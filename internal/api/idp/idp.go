// Package idp makes the server a Solid-OIDC provider and an LWS authorization server. The
// go-oidc library, called the engine here, issues and redeems codes and tokens. This
// package adds clients, the consent page and the Solid claims, and package apps holds what
// is stored.
package idp

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"
	"time"

	"github.com/luikyv/go-oidc/pkg/goidc"
	"github.com/luikyv/go-oidc/pkg/provider"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/web"
)

const (
	authorizePath = "/idp/auth"
	consentPath   = "/idp/consent"
	tokenPath     = "/idp/token"
	registerPath  = "/idp/reg"
	logoutPath    = "/idp/session/end"
	userInfoPath  = "/idp/me"
	keysPath      = "/.well-known/jwks.json"

	codeLifetime    = 2 * time.Minute
	proofWindow     = 2 * time.Minute
	refreshLifetime = 30 * 24 * time.Hour
)

//go:embed *.html
var templates embed.FS

var proofAlgorithms = []goidc.SignatureAlgorithm{goidc.ES256, goidc.ES384, goidc.RS256, goidc.PS256}

// Documents reads this server's own documents directly, since the server may be unable to
// reach its own public address.
type Documents interface {
	Hosts(url string) bool
	Public(ctx context.Context, url string, limit int64) (fetch.Document, error)
}

// Options configure a Provider.
type Options struct {
	Site     web.Site
	Apps     *apps.Service
	Issuer   *apps.Issuer
	Accounts *account.Service
	SignIn   *signin.Handler
	Auth     *bridge.Authenticator
	Spent    bridge.Ledger
	Layout   Layout
	// Pods reads the Client ID documents that are hosted here. Fetcher gets the others, which
	// are cached for CacheFor.
	Pods          Documents
	Fetcher       *fetch.Client
	CacheFor      time.Duration
	TokenLifetime time.Duration
}

// Provider signs users in to apps.
type Provider struct {
	Options
	store     apps.Store
	engine    http.Handler
	documents *fetch.Cache[*apps.Client]
}

// New returns a Provider. It makes the first signing key if there is none.
func New(ctx context.Context, o Options) (*Provider, error) {
	p := &Provider{Options: o, store: o.Apps.Store, documents: fetch.NewCache[*apps.Client](cachedDocuments, o.CacheFor)}
	if _, err := o.Issuer.EnsureKey(ctx, jose.ES256); err != nil {
		return nil, err
	}
	grants, lifetime := grantManager{p}, int(o.TokenLifetime.Seconds())
	engine, err := provider.New(o.Site.URL.String(), grants, p.privateKeySet,
		provider.WithAuthorizeEndpoint(authorizePath), provider.WithTokenEndpoint(tokenPath),
		provider.WithAuthCodeGrant(grants, goidc.ResponseTypeCode), provider.WithAuthCodeLifetime(int(codeLifetime.Seconds())),
		provider.WithPKCERequired(goidc.CodeChallengeMethodSHA256), provider.WithIssuerResponseParameter(),
		provider.WithPolicies(goidc.NewPolicy("nostrpod", func(*http.Request, *goidc.AuthnSession, *goidc.Client) bool { return true }, p.grantAllowed)),
		provider.WithRefreshTokenGrant(grants), provider.WithRefreshTokenRotation(), provider.WithRefreshTokenFunc(newRefreshToken),
		provider.WithClientCredentialsGrant(),
		provider.WithDCR(clientManager{p}), provider.WithClientSecretVerifier(verifySecret),
		provider.WithNoneAuthn(), provider.WithSecretBasicAuthn(), provider.WithSecretPostAuthn(), provider.WithDefaultAuthn(goidc.AuthnMethodSecretBasic),
		provider.WithScopes(goidc.ScopeOpenID, goidc.ScopeOfflineAccess, goidc.NewScope("webid")),
		provider.WithDPoP(proofAlgorithms[0], proofAlgorithms[1:]...), provider.WithJTIConsumer(p.spendProof),
		provider.WithJWTLifetime(int(proofWindow.Seconds())), provider.WithJWTLeewayTime(int(proofWindow.Seconds())),
		provider.WithIDTokenSignatureAlgs(goidc.ES256, goidc.RS256), provider.WithIDTokenLifetime(lifetime), provider.WithIDTokenClaims(idTokenClaims),
		provider.WithTokenClaims(accessTokenClaims),
		provider.WithTokenOptions(func(context.Context, *goidc.Grant, *goidc.Client) goidc.TokenOptions {
			return goidc.NewJWTTokenOptions(goidc.ES256, lifetime)
		}),
		provider.WithErrorHandler(func(ctx context.Context, err error) { callOf(ctx).engineErr = err }),
	)
	if err != nil {
		return nil, err
	}
	p.engine = engine.Handler()
	return p, nil
}

// Mount adds the routes. go-oidc's other endpoints cannot be reached.
func (p *Provider) Mount(mux *http.ServeMux) {
	mux.Handle("/.well-known/openid-configuration", endpoint.API{http.MethodGet: p.configuration})
	mux.Handle("/.well-known/lws-configuration", endpoint.API{http.MethodGet: p.configuration})
	mux.Handle(keysPath, endpoint.API{http.MethodGet: p.publicKeys})
	mux.Handle(registerPath, endpoint.API{http.MethodPost: oauthErrors(p.register)})
	mux.Handle(tokenPath, endpoint.API{http.MethodPost: oauthErrors(p.token)})
	mux.Handle(userInfoPath, endpoint.API{http.MethodGet: p.userInfo, http.MethodPost: p.userInfo})
	mux.Handle(authorizePath, postAsGet(p.Site.Route(endpoint.Page{http.MethodGet: p.authorize})))
	mux.Handle(consentPath, p.Site.Route(endpoint.Page{http.MethodPost: p.consent}))
	mux.Handle(logoutPath, postAsGet(p.Site.Route(endpoint.Page{http.MethodGet: p.logout})))
}

// call is what go-oidc's hooks need to know of the request that they serve.
type call struct {
	request *http.Request
	// These three are set when a code is to be issued.
	allowed *authorization
	by      *account.Session
	consent *apps.Consent
	// wantsRSA is set for an app whose ID tokens are RS256.
	wantsRSA bool
	// engineErr is the error that go-oidc reported. serverErr is a failure of the server's
	// own, such as a database error, and takes precedence.
	engineErr, serverErr error
}

type callKey struct{}

func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }

// noteServerError records err if it is the server's failure and not the client's. go-oidc
// would report it as an invalid grant or client, which makes an app sign its user out.
func noteServerError(ctx context.Context, err error) error {
	if _, refusal := errors.AsType[goidc.Error](err); err != nil && !refusal && !errors.Is(err, goidc.ErrNotFound) {
		callOf(ctx).serverErr = err
	}
	return err
}

// runEngine hands a request to go-oidc. If go-oidc fails, its response is dropped and the
// error is returned, because that response leaves out the cause.
func (p *Provider) runEngine(w http.ResponseWriter, c *call) error {
	c.request = c.request.WithContext(context.WithValue(c.request.Context(), callKey{}, c))
	catcher := &errorCatcher{ResponseWriter: w}
	if p.engine.ServeHTTP(catcher, c.request); !catcher.failed {
		return nil
	}
	return cmp.Or(c.serverErr, c.engineErr, errors.New("go-oidc failed without an error"))
}

// errorCatcher passes a successful response on, and drops an error response.
type errorCatcher struct {
	http.ResponseWriter
	failed bool
}

func (h *errorCatcher) WriteHeader(status int) {
	if h.failed = status >= http.StatusBadRequest; !h.failed {
		h.ResponseWriter.WriteHeader(status)
	}
}

func (h *errorCatcher) Write(data []byte) (int, error) {
	if h.failed {
		return len(data), nil
	}
	return h.ResponseWriter.Write(data)
}
