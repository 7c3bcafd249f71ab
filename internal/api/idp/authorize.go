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

// answer is what the user chose on the consent page.
type answer struct {
	allow bool
	// account is the one that the page was shown for. The answer counts for no other.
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
		return problem.New(http.StatusRequestURITooLong, "authorization-request-too-long", "The app's request is over %s. Tell the app's maker.", bytesize.Readable(maxQuery))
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
	if err = p.checkParameters(r.Context(), a); err == nil {
		err = p.nextStep(w, r, a, session, given)
	}
	if refusal, ok := errors.AsType[goidc.Error](err); ok {
		return p.refuse(w, r, a, session, refusal)
	}
	return err
}

// nextStep takes a valid request one step further: to the sign-in page, to the consent
// page, or back to the app with a code.
func (p *Provider) nextStep(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, given *answer) error {
	if session == nil || session.Created < a.since {
		if a.hasPrompt("none") {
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
	// Consent is not remembered for a custom scheme without a client secret, because any app
	// on the device could use that scheme and client_id (RFC 6749, 10.2).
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
	case a.hasPrompt("none") && !remembered:
		return goidc.NewError("consent_required", "the user has not allowed this app")
	case !remembered, given != nil, a.hasPrompt("consent"), a.hasPrompt("select_account"):
		return p.askConsent(w, r, a, consent)
	}
	r = r.Clone(r.Context())
	r.Method, r.URL.Path, r.URL.RawQuery = http.MethodGet, authorizePath, a.forEngine().Encode()
	return p.runEngine(w, &call{request: r, allowed: a, by: session})
}

// grantAllowed is go-oidc's policy. It sees only requests that the user has allowed.
func (p *Provider) grantAllowed(_ http.ResponseWriter, r *http.Request, request *goidc.AuthnSession, _ *goidc.Client) (goidc.Status, error) {
	by := callOf(r.Context()).by
	request.Subject, request.GrantedScopes = string(p.Accounts.Pods.WebID(by.Account)), request.Scopes
	request.Store = map[string]any{recordKey: &grantRecord{Grant: apps.Grant{Account: by.Account, Via: by.Via}, state: state{SignedInAt: by.Created}}}
	return goidc.StatusSuccess, nil
}

// refuse sends an error back to the app. Anyone can register an app, so a faulty request
// must not redirect a browser to a site that its user does not know. In that case the user
// gets a page with a link (RFC 9700, 4.11.2).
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

// latestConsent returns the account's newest consent to any app at the same site, or nil.
func (p *Provider) latestConsent(ctx context.Context, like apps.Consent) (*apps.Consent, error) {
	all, err := p.store.Consents(ctx, like.Account)
	if i := slices.IndexFunc(all, func(c apps.Consent) bool { return c.Site == like.Site }); i >= 0 {
		return &all[i], err
	}
	return nil, err
}

func (p *Provider) askConsent(w http.ResponseWriter, r *http.Request, a *authorization, consent apps.Consent) error {
	// Most apps register again at each sign-in, so the form starts from the limit that their site had before.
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
