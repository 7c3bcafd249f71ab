package accessmodel

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	formType = "application/x-www-form-urlencoded"
	verifier = "a-verifier-of-at-least-forty-three-characters"
)

var (
	sites  = []app{"notes.example", "photos.example"}
	limits = []limit{{}, {}, {folder: appFolder}, {folder: appFolder}, {readOnly: true}, {folder: appFolder, readOnly: true}}
)

// tokens is any answer of the provider.
type tokens struct {
	Client  string `json:"client_id"`
	Secret  string `json:"client_secret"`
	Access  string `json:"access_token"`
	ID      string `json:"id_token"`
	Refresh string `json:"refresh_token"`
}

func tokensOf(answer response) (t tokens) {
	answer.Decode(&t)
	return t
}

func tokenRequest(form url.Values) request {
	return request{Method: http.MethodPost, URL: "/idp/token", Type: formType, Body: form.Encode()}
}

// registration is an app as it has registered for one sign-in.
type registration struct {
	client, redirect string
	holder           josetest.Holder
}

func (r *run) register(site app) registration {
	redirect := "https://" + string(site) + "/back"
	answer := r.node().Do(r.T, postJSON("/idp/reg", object{"redirect_uris": []string{redirect}, "token_endpoint_auth_method": "none"}))
	return registration{tokensOf(answer.Want(http.StatusCreated)).Client, redirect, josetest.NewHolder()}
}

func (g registration) query() string {
	return url.Values{
		"client_id": {g.client}, "redirect_uri": {g.redirect}, "response_type": {"code"}, "scope": {"openid offline_access webid"},
		"code_challenge": {jose.Hash([]byte(verifier))}, "code_challenge_method": {"S256"},
	}.Encode()
}

func (g registration) tokenRequest(form url.Values) request {
	form.Set("client_id", g.client)
	q := tokenRequest(form)
	q.Header = http.Header{"Dpop": {g.holder.Proof(http.MethodPost, origin+q.URL)}}
	return q
}

func codeOf(answer response) string {
	return testkit.Must(url.Parse(answer.Header.Get("Location"))).Query().Get("code")
}

// browser returns a cookie that is valid, or nil.
func (r *run) browser() *actor {
	return r.actorThat(func(a *actor) bool { return a.kind == cookie && r.model.valid(a.credential) })
}

func (r *run) consent() {
	by := r.browser()
	if by == nil {
		r.signInByKey()
		return
	}
	m, site, l := r.model, pick(r, sites...), pick(r, limits...)
	g, form := r.register(site), url.Values{"account": {r.name}, "answer": {"allow"}, "folder": {string(l.folder)}}
	if l.readOnly {
		form.Set("read-only", "on")
	}
	q := request{Method: http.MethodPost, URL: "/idp/consent?" + g.query(), Type: formType, Body: form.Encode()}
	r.doOrHold(r.manage("consent", fmt.Sprintf("%s %+v", site, l), by, q, always, func(answer response) {
		if old := m.limits[site]; m.remembered(site, by.via) != nil && old != l {
			r.seen.add(map[bool]string{true: "narrow", false: "change limit"}[old == limit{}], map[bool]string{true: "widen"}[l == limit{}])
		}
		c := m.begin(appToken, by.via, site)
		m.limits[site], m.consents = l, append(m.consents, c)
		r.redeem(c, g, codeOf(answer))
	}))
}

func (r *run) redeem(c credential, g registration, code string) {
	form := url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {g.redirect}}
	issued := tokensOf(r.node().Do(r.T, g.tokenRequest(form)).Want(http.StatusOK))
	a := r.addActor(c, withDPoP(&issued.Access, g.holder))
	a.renew = func() operation {
		q := g.tokenRequest(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {issued.Refresh}})
		return r.grant("refresh", a, q, func(answer response) { issued = tokensOf(answer) })
	}
	a.exchange = func() operation {
		exchanged := c
		exchanged.kind = exchangedIDToken
		return r.exchange(a, g.tokenRequest(r.exchangeForm(issued.ID, "id_token")), func() credential { return exchanged })
	}
	if r.oneIn(2) {
		r.do(a.exchange())
	}
}

// grant is a request for a token, which is given as long as a's credential is valid.
func (r *run) grant(name string, a *actor, q request, done func(response)) operation {
	refusal := badGrant
	if a.removals != r.model.removals[a.app] && a.kind == scriptToken {
		refusal = unauthorized
	}
	return operation{name: name, detail: a.label, request: q, done: done, judge: func() verdict { return allowedIf(r.model.valid(a.credential), refusal) }}
}

func (r *run) exchangeForm(token, tokenType string) url.Values {
	return url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "resource": {origin + "/"},
		"subject_token": {token}, "subject_token_type": {"urn:ietf:params:oauth:token-type:" + tokenType},
	}
}

func (r *run) exchange(a *actor, q request, result func() credential) operation {
	return r.grant("exchange", a, q, func(answer response) { r.addActor(result(), withBearer(new(tokensOf(answer).Access))) })
}

func (r *run) exchangeToken() {
	evenEnded := r.oneIn(4)
	if a := r.actorThat(func(a *actor) bool { return a.exchange != nil && (evenEnded || r.model.valid(a.credential)) }); a != nil {
		r.do(a.exchange())
	}
}

func (r *run) renewToken() {
	if a := r.actorThat(func(a *actor) bool { return a.renew != nil }); a != nil {
		r.do(a.renew())
	}
}

// signInSilently checks whether a new registration of a site gets a code without a page.
func (r *run) signInSilently() {
	by, site := r.browser(), pick(r, sites...)
	if by == nil {
		return
	}
	g := r.register(site)
	q := request{URL: "/idp/auth?prompt=none&" + g.query()}
	r.do(r.manage("silent sign-in", site, by, q, always, func(answer response) {
		c := r.model.begin(appToken, by.via, site)
		c.consent = r.model.remembered(site, by.via)
		want := c.consent != nil
		if got := codeOf(answer) != ""; got != want {
			r.Fatalf("%s is remembered: %t, and in the model: %t", site, got, want)
		}
		r.seen.add(fmt.Sprint("remembered ", want))
		if want {
			r.redeem(c, g, codeOf(answer))
		}
	}))
}

func (r *run) addScript() {
	by, l, name := r.manager(), pick(r, limits...), app(r.unique("script"))
	q := postJSON(api+"scripts", object{"name": name, "folder": l.folder, "readOnly": l.readOnly})
	r.doOrHold(r.manage("add script", fmt.Sprintf("%s %+v", name, l), by, q, always, func(answer response) {
		script, token := tokensOf(answer), ""
		r.model.limits[name] = l
		a := r.addActor(r.model.begin(scriptToken, by.via, name), withBearer(&token))
		a.renew = func() operation {
			q := tokenRequest(url.Values{"grant_type": {"client_credentials"}})
			q.Auth = "Basic " + base64.StdEncoding.EncodeToString([]byte(script.Client+":"+script.Secret))
			return r.grant("script sign-in", a, q, func(answer response) { token = tokensOf(answer).Access })
		}
		r.try(a.renew())
	}))
}

func (r *run) removeAnyApp() { r.removeApp("") }

// removeApp checks the account's list of apps, and removes the wanted one or else another.
func (r *run) removeApp(wanted app) {
	m, by := r.model, r.manager()
	r.try(r.manage("list apps", "", by, request{URL: api}, always, func(answer response) {
		var overview struct {
			Apps []struct{ ID, Site, Name, Ended string }
		}
		answer.Decode(&overview)
		ids, listed := map[app]string{}, []app{}
		for _, row := range overview.Apps {
			name := app(row.Site)
			if strings.HasPrefix(row.Name, "script") {
				name = app(row.Name)
			}
			live := slices.ContainsFunc(r.actors, func(a *actor) bool { return a.app == name && m.valid(a.credential) })
			if _, known := m.limits[name]; !known || ids[name] != "" || live != (row.Ended == "") {
				r.Fatalf("the apps are %+v, and in the model %s has access: %t", overview.Apps, name, live)
			}
			ids[name], listed = row.ID, append(listed, name)
		}
		if len(listed) != len(m.limits) {
			r.Fatalf("the apps are %v, and in the model %v", listed, m.limits)
		}
		if slices.Sort(listed); len(listed) > 0 {
			name := prefer(r, listed, func(a app) bool { return a == wanted })
			r.do(r.manage("remove", name, by, postJSON(api+"apps/remove", object{"id": ids[name]}), always, func(response) {
				m.removals[name]++
				delete(m.limits, name)
			}))
		}
	}))
}
