package idp

import (
	"context"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

const maxQuery = 8 << 10

var (
	consentPage = web.Parse(templates, "consent.html")
	refusedPage = web.Parse(templates, "refused.html")
)

// answer is the user's, from the consent page.
type answer struct {
	allow bool
	// account is whom the page was shown to.
	account string
	limit   apps.Limit
}

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) error {
	return p.runAuthorization(w, r, nil)
}

func (p *Provider) consent(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(w, r)
	if err != nil {
		return err
	}
	given := &answer{allow: form.Get("answer") == "allow", account: form.Get("account")}
	if given.limit, err = apps.ParseLimit(form.Get("folder"), form.Has("read-only")); given.allow && err != nil {
		return err
	}
	return p.runAuthorization(w, r, given)
}

func (p *Provider) runAuthorization(w http.ResponseWriter, r *http.Request, given *answer) error {
	if len(r.URL.RawQuery) > maxQuery {
		return problem.Coded(http.StatusRequestURITooLong, "authorization-request-too-long", "The app's request is over %s.", bytesize.Readable(maxQuery))
	}
	a, err := p.readAuthorization(r.Context(), r.URL.Query())
	if err != nil {
		return err
	}
	session, err := p.SignIn.Session(r)
	if err != nil {
		return err
	}
	if session != nil && session.Account == "" {
		session = nil
	}
	if err = p.check(r.Context(), a); err == nil {
		err = p.decide(w, r, a, session, given)
	}
	if refusal, ok := errors.AsType[goidc.Error](err); ok {
		return p.refuse(w, r, a, session, refusal)
	}
	return err
}

// decide takes the next step of a sound request: sign-in, consent or the code.
func (p *Provider) decide(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, given *answer) error {
	if session == nil || session.Created < a.since {
		if a.asks("none") {
			return goidc.NewError(goidc.ErrorCodeLoginRequired, "the user is not signed in, or not recently enough")
		}
		signin.Require(w, r, authorizePath+"?"+a.query.Encode(), url.Values{"since": {strconv.FormatInt(a.since, 10)}})
		return nil
	}
	if a.subject != "" && a.subject != string(p.Accounts.Pods.WebID(session.Account)) {
		return goidc.NewError(goidc.ErrorCodeLoginRequired, "the app asks for another user than the one who is signed in")
	}

	consent := apps.Consent{Account: session.Account, Client: a.app.ID, Name: a.app.Name, Site: p.siteOf(a.redirect), Created: p.Accounts.Now().Unix()}
	earlier, err := p.store.Consent(r.Context(), session.Account, a.app.ID)
	if err != nil {
		return err
	}
	// Any app on the device can claim a scheme, and a client_id without a secret (RFC 6749, 10.2).
	anonymous := a.app.SecretHash == "" && strings.HasSuffix(consent.Site, onDevice)
	switch remembered := earlier != nil && earlier.Site == consent.Site && !anonymous; {
	case given != nil && given.account == session.Account.String():
		if !given.allow {
			return goidc.NewError(goidc.ErrorCodeAccessDenied, "the user declined")
		}
		consent.Limit = given.limit
		if err := p.store.SaveConsent(r.Context(), consent); err != nil {
			return err
		}
	case a.asks("none") && !remembered:
		return goidc.NewError("consent_required", "the user has not allowed this app")
	case !remembered, given != nil, a.asks("consent"), a.asks("select_account"):
		return p.askConsent(w, r, a, consent)
	}
	r = r.Clone(r.Context())
	r.Method, r.URL.Path, r.URL.RawQuery = http.MethodGet, authorizePath, a.forEngine().Encode()
	return p.run(w, &call{request: r, allowed: a, by: session})
}

// grantAllowed is go-oidc's policy. It sees only requests that the user has allowed.
func (p *Provider) grantAllowed(_ http.ResponseWriter, r *http.Request, request *goidc.AuthnSession, _ *goidc.Client) (goidc.Status, error) {
	by := callOf(r.Context()).by
	request.Subject, request.GrantedScopes = string(p.Accounts.Pods.WebID(by.Account)), request.Scopes
	request.Store = map[string]any{heldKey: &held{Grant: apps.Grant{Account: by.Account, Via: by.Via}, state: state{SignedInAt: by.Created}}}
	return goidc.StatusSuccess, nil
}

// refuse tells the app. Anyone can register one, so a faulty request must not lead
// a browser unasked to a site that its user does not know (RFC 9700, 4.11.2).
func (p *Provider) refuse(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, refusal goidc.Error) error {
	site, back := p.siteOf(a.redirect), a.errorURL(p.Site.URL.String(), refusal)
	known := refusal.Code == goidc.ErrorCodeAccessDenied || slices.Equal(a.prompts, []string{"none"})
	if !known && session != nil {
		latest, err := p.latestConsent(r.Context(), apps.Consent{Account: session.Account, Site: site})
		if err != nil {
			return err
		}
		known = latest != nil
	}
	if known {
		http.Redirect(w, r, back, http.StatusSeeOther)
		return nil
	}
	return p.Site.Show(w, http.StatusBadRequest, refusedPage, struct {
		Site, Reason string
		Back         template.URL // Its scheme has passed checkRedirectURI.
	}{site, refusal.Description, template.URL(back)})
}

// latestConsent is the account's to any app at the same site, or nil.
func (p *Provider) latestConsent(ctx context.Context, like apps.Consent) (*apps.Consent, error) {
	all, err := p.store.Consents(ctx, like.Account)
	if i := slices.IndexFunc(all, func(c apps.Consent) bool { return c.Site == like.Site }); i >= 0 {
		return &all[i], err
	}
	return nil, err
}

func (p *Provider) askConsent(w http.ResponseWriter, r *http.Request, a *authorization, consent apps.Consent) error {
	// Most apps register anew at each sign-in. A limit must not lapse for that.
	latest, err := p.latestConsent(r.Context(), consent)
	if err != nil {
		return err
	}
	if latest != nil {
		consent.Limit = latest.Limit
	}
	return p.Site.Show(w, http.StatusOK, consentPage, struct {
		apps.Consent
		WebID  webid.ID
		Action string
	}{consent, p.Accounts.Pods.WebID(consent.Account), consentPath + "?" + a.query.Encode()})
}
