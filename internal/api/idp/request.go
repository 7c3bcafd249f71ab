package idp

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// sinceParameter replaces prompt=login and max_age with a date: the earliest sign-in that
// counts. Unlike those two, a date is satisfied when the user comes back from signing in.
// The browser could drop any of the three, so an app must check auth_time.
const sinceParameter = "signed_in_since"

var s256Challenge = regexp.MustCompile(`^[\w-]{43}$`)

// authorization is an app's request for a code. It is kept in the browser's URL from step
// to step, so any node can continue it and an anonymous request stores nothing.
type authorization struct {
	query    url.Values
	app      *apps.StoredClient
	redirect string
	to       destination
	prompts  []string
	since    int64
	// subject is the only WebID that the app accepts, or "".
	subject string
}

func (a *authorization) hasPrompt(prompt string) bool { return slices.Contains(a.prompts, prompt) }

// askedOf returns what the request asks an account to allow.
func (p *Provider) askedOf(ctx context.Context, a *authorization, name podfs.Name) (asked apps.Request, err error) {
	asked = apps.Request{Account: name, App: apps.IDOfSite(a.to.site), Client: a.app.ID, HasSecret: a.app.SecretHash != "", Site: a.to.site, RedirectURI: a.redirect}
	switch {
	case apps.IsDocument(a.app.ID):
		asked.App = apps.IDOfClient(a.app.ID)
	case a.app.Type == nativeApp && strings.HasPrefix(a.redirect, "http://"):
		// Any program on the device can listen there next, so the address lends no consent.
		asked.RedirectURI = ""
		asked.App, err = p.Apps.OnAnyPort(ctx, asked)
	}
	return asked, err
}

const cannotServe = "The app's request cannot be served: %v. Nothing was shared with it. Tell the app's maker."

// readAuthorization finds the app and checks its redirect URI. Its errors are shown to the
// user, since there is not yet a safe way to answer the app.
func (p *Provider) readAuthorization(ctx context.Context, query url.Values) (*authorization, error) {
	if name := repeatedParameter(query); name != "" {
		return nil, problem.New(http.StatusBadRequest, "bad-authorization-request", cannotServe, "it has more than one "+name)
	}
	app, err := p.client(ctx, query.Get("client_id"))
	if errors.Is(err, goidc.ErrNotFound) {
		return nil, problem.New(http.StatusBadRequest, "bad-client", cannotServe, err)
	}
	if err != nil {
		return nil, err
	}
	a := &authorization{query: query, app: app, redirect: query.Get("redirect_uri"), prompts: strings.Fields(query.Get("prompt"))}
	if !mayRedirectTo(&app.Client, a.redirect) {
		return nil, problem.New(http.StatusBadRequest, "wrong-redirect-uri", cannotServe, "its redirect_uri is not one that the app has registered")
	}
	// Registration checks this too, but a Client ID document is never registered, and the
	// server's address or layout may have changed since.
	if a.to, err = destinationOf(p.Layout, a.redirect); err != nil {
		return nil, problem.New(http.StatusBadRequest, "wrong-redirect-uri", cannotServe, "its redirect_uri "+err.Error())
	}
	if mode := query.Get("response_mode"); mode != "" && !slices.Contains(responseModes, mode) {
		return nil, problem.New(http.StatusBadRequest, "bad-authorization-request", cannotServe, "its response_mode is neither query nor fragment")
	}
	return a, nil
}

// checkParameters returns a goidc.Error for a fault that can be reported to the app.
func (p *Provider) checkParameters(ctx context.Context, a *authorization) error {
	for _, name := range []string{"request", "request_uri", "registration"} {
		if a.query.Get(name) != "" {
			return goidc.NewError(goidc.ErrorCode(name+"_not_supported"), "this provider does not take the parameter "+name)
		}
	}
	switch kind := a.query.Get("response_type"); {
	case kind == "":
		return invalidRequest("response_type is missing")
	case kind != "code":
		return goidc.NewError("unsupported_response_type", "response_type must be code")
	case a.query.Get("code_challenge_method") != "S256" || !s256Challenge.MatchString(a.query.Get("code_challenge")):
		return invalidRequest("PKCE is required: code_challenge_method must be S256, and code_challenge the hash in base64url")
	case a.hasPrompt("none") && len(a.prompts) > 1:
		return invalidRequest("prompt cannot hold none and another value")
	}
	if compact := a.query.Get("id_token_hint"); compact != "" {
		hint, err := p.readHint(ctx, compact)
		if err != nil {
			return err
		}
		if a.subject = hint.Subject; a.subject == "" {
			return invalidRequest("id_token_hint is no ID token under a current key of this provider")
		}
	}
	return a.resolveSince(p.Accounts.Now().Unix())
}

// resolveSince sets a.since, and rewrites prompt=login and max_age in the query as sinceParameter.
func (a *authorization) resolveSince(now int64) error {
	a.since, _ = strconv.ParseInt(a.query.Get(sinceParameter), 10, 64)
	if text := a.query.Get("max_age"); text != "" {
		age, err := strconv.ParseUint(text, 10, 63)
		if err != nil {
			return invalidRequest("max_age is not a number of seconds")
		}
		a.since = now - int64(age)
	}
	if a.hasPrompt("login") {
		a.since = now
	}
	if a.query.Del("max_age"); a.since > 0 {
		a.query.Set(sinceParameter, strconv.FormatInt(a.since, 10))
		a.query.Set("prompt", strings.Join(slices.DeleteFunc(slices.Clone(a.prompts), func(p string) bool { return p == "login" }), " "))
	}
	return nil
}

// forEngine returns the only parameters that go-oidc gets to see. It would refuse display
// and acr_values, which OpenID Connect Core 15.1 says a provider must accept.
func (a *authorization) forEngine() url.Values {
	query := url.Values{"scope": {knownScopes("openid webid " + a.query.Get("scope"))}}
	for _, name := range []string{"client_id", "redirect_uri", "response_type", "response_mode", "state", "nonce", "code_challenge", "code_challenge_method", "dpop_jkt"} {
		query.Set(name, a.query.Get(name))
	}
	return query
}

// knownScopes drops the scopes that this provider does not know, as OpenID Connect asks.
func knownScopes(requested string) string {
	asked := strings.Fields(requested)
	return strings.Join(slices.DeleteFunc(slices.Clone(apps.Scopes), func(scope string) bool { return !slices.Contains(asked, scope) }), " ")
}

// errorURL returns the redirect that tells the app of a refusal (RFC 6749, 4.1.2.1).
func (a *authorization) errorURL(issuer string, refusal goidc.Error) string {
	values := url.Values{"error": {string(refusal.Code)}, "error_description": {refusal.Description}, "iss": {issuer}}
	if state := a.query.Get("state"); state != "" {
		values.Set("state", state)
	}
	if a.query.Get("response_mode") == "fragment" {
		return a.redirect + "#" + values.Encode()
	}
	return addQuery(a.redirect, values)
}
