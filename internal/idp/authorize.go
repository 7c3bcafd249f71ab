package idp

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/internal/signin"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	maxQuery = 8 << 10
	// justNow is the age, in seconds, up to which a sign-in counts as made for this request.
	justNow = 120
)

var consentPage = web.Parse(templates, "consent.html")

// answer is the user's, from the consent page.
type answer struct {
	allow bool
	// account is whom the page was shown to.
	account string
	limit   Limit
}

// The request lives in the browser's URL from step to step, so that a stranger
// can make the server store nothing.
func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) error {
	return p.runAuthorization(w, r, nil)
}

func (p *Provider) consent(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(w, r)
	if err != nil {
		return err
	}
	given := &answer{allow: form.Get("answer") == "allow", account: form.Get("account")}
	if given.limit, err = ParseLimit(form.Get("folder"), form.Has("read-only")); given.allow && err != nil {
		return err
	}
	return p.runAuthorization(w, r, given)
}

func (p *Provider) runAuthorization(w http.ResponseWriter, r *http.Request, given *answer) error {
	if len(r.URL.RawQuery) > maxQuery {
		return problem.New(http.StatusRequestURITooLong, "The app's request is over %d bytes.", maxQuery)
	}
	query := r.URL.Query()
	query.Set("scope", knownScopes("openid webid "+query.Get("scope")))
	query.Del("id_token_hint") // It may be ignored, and go-oidc refuses an expired one.
	r = r.Clone(r.Context())
	r.Method, r.URL.Path, r.URL.RawQuery = http.MethodGet, authorizePath, query.Encode()

	err := p.run(w, &call{request: r, answer: given})
	if refusal, ok := errors.AsType[goidc.Error](err); ok {
		return problem.New(http.StatusBadRequest, "The app's request cannot be served: %s. Nothing was shared with it.", describe(refusal))
	}
	return err
}

// knownScopes drops the others, as OpenID Connect asks.
func knownScopes(requested string) string {
	asked := strings.Fields(requested)
	return strings.Join(slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return !slices.Contains(asked, scope) }), " ")
}

// decide is go-oidc's policy, called once the request is known to be sound.
func (p *Provider) decide(w http.ResponseWriter, r *http.Request, request *goidc.AuthnSession, app *goidc.Client) (goidc.Status, error) {
	prompts := strings.Fields(string(request.Prompt))
	silent, given := slices.Contains(prompts, "none"), callOf(r.Context()).answer
	session, err := p.SignIn.Session(r)
	if err != nil {
		return fail(w, r, err)
	}
	since := p.earliestSignIn(request, prompts)
	if session == nil || session.Account == "" || (given == nil && session.Created < since) {
		if silent {
			return goidc.StatusFailure, goidc.NewError(goidc.ErrorCodeLoginRequired, "the user is not signed in")
		}
		signin.Require(w, r, authorizePath+"?"+r.URL.RawQuery, url.Values{"since": {strconv.FormatInt(since, 10)}})
		return goidc.StatusPending, nil
	}

	consent := Consent{Account: session.Account, Client: app.ID, Name: app.Name, Site: siteOf(request.RedirectURI), Created: p.Accounts.Now().Unix()}
	earlier, err := p.store.Consent(r.Context(), session.Account, app.ID)
	if err != nil {
		return fail(w, r, err)
	}
	switch remembered := earlier != nil && earlier.Site == consent.Site; {
	case given != nil && given.account == session.Account.String():
		if !given.allow {
			return goidc.StatusFailure, goidc.NewError(goidc.ErrorCodeAccessDenied, "the user declined")
		}
		consent.Limit = given.limit
		if err := p.store.SaveConsent(r.Context(), consent); err != nil {
			return fail(w, r, err)
		}
	case silent && !remembered:
		return goidc.StatusFailure, goidc.NewError("consent_required", "the user has not allowed this app")
	case !remembered, given != nil, slices.Contains(prompts, "consent"), slices.Contains(prompts, "select_account"):
		if err := p.askConsent(w, r, consent, session); err != nil {
			return fail(w, r, err)
		}
		return goidc.StatusPending, nil
	}
	request.Subject, request.GrantedScopes = string(p.Accounts.Pods.WebID(session.Account)), request.Scopes
	request.Store = map[string]any{heldKey: &held{Grant: Grant{Account: session.Account, Via: session.Via}, signedInAt: session.Created}}
	return goidc.StatusSuccess, nil
}

// fail answers the browser, since go-oidc would tell the app that the user declined.
func fail(w http.ResponseWriter, r *http.Request, err error) (goidc.Status, error) {
	problem.Write(w.(*errorHolder).ResponseWriter, r, err)
	return goidc.StatusPending, nil
}

func (p *Provider) earliestSignIn(request *goidc.AuthnSession, prompts []string) int64 {
	switch now := p.Accounts.Now().Unix(); {
	case slices.Contains(prompts, "login"):
		return now - justNow
	case request.MaxAuthnAgeSecs != nil:
		return now - max(int64(*request.MaxAuthnAgeSecs), justNow)
	}
	return 0
}

// siteOf is the part of a redirect URI that an app cannot choose freely.
func siteOf(redirect string) string {
	u, err := url.Parse(redirect)
	switch {
	case err != nil:
		return redirect
	case u.Scheme == "https":
		return u.Host
	case u.Scheme == "http":
		return "http://" + u.Host
	}
	return u.Scheme + ": (an app on this device)"
}

func (p *Provider) askConsent(w http.ResponseWriter, r *http.Request, consent Consent, session *account.Session) error {
	// Most apps register anew at each sign-in. A limit must not lapse for that.
	earlier, err := p.store.Consents(r.Context(), session.Account)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(earlier, func(c Consent) bool { return c.Site == consent.Site }); i >= 0 {
		consent.Limit = earlier[i].Limit
	}
	return p.Site.Show(w, http.StatusOK, consentPage, struct {
		Consent
		WebID  webid.ID
		Action string
	}{consent, p.Accounts.Pods.WebID(session.Account), consentPath + "?" + r.URL.RawQuery})
}
