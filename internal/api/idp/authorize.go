package idp

import (
	"cmp"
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
	"github.com/nostrpod/nostrpod/internal/base/readset"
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
	// shownLimit is the summary of the limit that the app had then. It is optional.
	shownLimit string
	// folder is as it was typed. If it cannot be read, limitErr says why.
	folder   string
	limit    apps.Limit
	limitErr error
}

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) error {
	return p.runAuthorization(w, r, nil)
}

func (p *Provider) consent(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(w, r)
	if err != nil {
		return err
	}
	given := &answer{allow: form.Get("answer") == "allow", account: form.Get("account"), shownLimit: form.Get("shown-limit"), folder: form.Get("folder")}
	given.limit, given.limitErr = apps.ParseLimit(given.folder, form.Has("read-only"))
	// A browser gets the page again, to correct the folder.
	if given.allow && given.limitErr != nil && !web.WantsHTML(r) {
		return given.limitErr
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

	r = p.SignIn.WhileSignedIn(r)
	asked, err := p.askedOf(r.Context(), a, session.Account)
	if err != nil {
		return err
	}
	consent, err := p.Apps.Remembered(r.Context(), asked, session.Via)
	if err != nil {
		return err
	}
	switch {
	case given != nil && given.account == session.Account.String():
		if !given.allow {
			return goidc.NewError(goidc.ErrorCodeAccessDenied, "the user declined")
		}
		return p.allow(w, r, a, session, asked, given)
	case a.hasPrompt("none") && consent == nil:
		return goidc.NewError("consent_required", "the user has not allowed this app")
	case consent == nil, given != nil, a.hasPrompt("consent"), a.hasPrompt("select_account"):
		return p.askConsent(w, r, a, asked, given)
	}
	return p.issueCode(w, r, a, session, consent)
}

// allow acts on a yes, unless the user must be asked again.
func (p *Provider) allow(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, asked apps.Request, given *answer) error {
	earlier, err := p.store.App(r.Context(), asked.Account, asked.App)
	if err != nil {
		return err
	}
	// A page that was left open must not lift a limit that it never showed.
	outdated := earlier != nil && given.shownLimit != "" && given.shownLimit != earlier.Summary() && !earlier.Covers(given.limit)
	if given.limitErr != nil || outdated {
		return p.askConsent(w, r, a, asked, given)
	}
	consent := &apps.Consent{Request: asked, Via: session.Via}
	if err := p.Apps.Allow(r.Context(), *consent, a.app.Name, given.limit); err != nil {
		return err
	}
	return p.issueCode(w, r, a, session, consent)
}

var errConsentEnded = errors.New("the user has just removed this app")

// issueCode sends the browser back to the app with a code, unless the consent ends first.
func (p *Provider) issueCode(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, consent *apps.Consent) error {
	r = r.Clone(readset.Require(r.Context(), func(ctx context.Context) error {
		stands, err := p.Apps.Stands(ctx, *consent)
		if !stands && err == nil {
			return errConsentEnded
		}
		return err
	}))
	r.Method, r.URL.Path, r.URL.RawQuery = http.MethodGet, authorizePath, a.forEngine().Encode()
	err := p.runEngine(w, &call{request: r, allowed: a, by: session, consent: consent})
	if errors.Is(err, errConsentEnded) {
		return goidc.NewError("consent_required", err.Error())
	}
	return err
}

// grantAllowed is go-oidc's policy. It sees only requests that the user has allowed.
func (p *Provider) grantAllowed(_ http.ResponseWriter, r *http.Request, request *goidc.AuthnSession, _ *goidc.Client) (goidc.Status, error) {
	by, consent := callOf(r.Context()).by, callOf(r.Context()).consent
	grant := apps.Grant{Account: by.Account, SignIn: apps.SignIn{App: consent.App, Via: by.Via, ConsentVia: cmp.Or(consent.Via, by.Via)}}
	request.Subject, request.GrantedScopes = string(p.Accounts.Pods.WebID(by.Account)), request.Scopes
	request.Store = map[string]any{recordKey: &grantRecord{Grant: grant, state: state{SignedInAt: by.Created}}}
	return goidc.StatusSuccess, nil
}

// refuse sends an error back to the app. Anyone can register an app, so a faulty request
// must not redirect a browser to a site that its user does not know. In that case the user
// gets a page with a link (RFC 9700, 4.11.2).
func (p *Provider) refuse(w http.ResponseWriter, r *http.Request, a *authorization, session *account.Session, refusal goidc.Error) error {
	back := a.errorURL(p.Site.URL.String(), refusal)
	known := refusal.Code == goidc.ErrorCodeAccessDenied || slices.Equal(a.prompts, []string{"none"})
	if !known && session != nil {
		asked, err := p.askedOf(r.Context(), a, session.Account)
		if err != nil {
			return err
		}
		if known, err = p.Apps.KnowsSite(r.Context(), asked); err != nil {
			return err
		}
	}
	if known {
		http.Redirect(w, r, back, http.StatusSeeOther)
		return nil
	}
	return p.Site.Show(w, http.StatusBadRequest, refusedPage, struct {
		Site, Reason string
		Back         template.URL // Its scheme has passed checkRedirectURI.
	}{a.to.site, refusal.Description, template.URL(back)})
}

// askConsent shows the page. If an answer was given and did not count, the page says why and
// keeps its limit, so that the user does not allow more by pressing the button again.
func (p *Provider) askConsent(w http.ResponseWriter, r *http.Request, a *authorization, asked apps.Request, given *answer) error {
	data := struct {
		apps.App
		WebID           webid.ID
		Address, Action string
		SignedIn        bool
		OtherSites      []string
		// These are what the form starts from.
		FormFolder, Notice string
		FormReadOnly       bool
	}{
		App:   apps.App{Account: asked.Account, Client: asked.Client, Name: a.app.Name, Site: asked.Site},
		WebID: p.Accounts.Pods.WebID(asked.Account), Address: a.to.address, Action: consentPath + "?" + a.query.Encode(),
	}
	earlier, err := p.store.App(r.Context(), asked.Account, asked.App)
	if earlier != nil {
		data.Limit = earlier.Limit
		data.SignedIn, err = p.Apps.IsSignedIn(r.Context(), asked.Account, asked.App)
	}
	if err == nil {
		data.OtherSites, err = p.Apps.OtherSites(r.Context(), asked.Account, asked.App, asked.Site)
	}
	if err != nil {
		return err
	}
	status := http.StatusOK
	data.FormFolder, data.FormReadOnly = data.Typed(), data.ReadOnly
	switch {
	case given == nil:
	case given.account == asked.Account.String() && given.limitErr != nil:
		data.FormFolder, data.FormReadOnly = given.folder, given.limit.ReadOnly
		status, data.Notice = http.StatusBadRequest, given.limitErr.Error()
	default:
		// The form did not start from this limit, so the answer can only narrow it.
		if strings.HasPrefix(given.limit.Folder, data.Folder) {
			data.FormFolder = given.folder
		}
		data.FormReadOnly = data.FormReadOnly || given.limit.ReadOnly
		data.Notice = "You have set another limit for this app since the page was opened, so your answer did not count. Answer again."
		if given.account != asked.Account.String() {
			data.Notice = "You are now signed in as " + asked.Account.String() + ", so your answer did not count. Answer again for this account."
		}
	}
	return p.Site.Show(w, status, consentPage, data)
}
