// Package doctorpage serves the doctor's reports, as a page for browsers and as JSON for
// `nostrpod doctor`.
package doctorpage

import (
	"embed"
	"net/http"
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

//go:embed *.html
var templates embed.FS

var doctorPage = web.Parse(templates, "doctor.html")

// Handler serves doctor.Path.
type Handler struct {
	Site   web.Site
	Doctor *doctor.Doctor
	SignIn *signin.Handler
}

// Mount adds the route. Tokens are sent by POST, so that they stay out of browser histories
// and logs.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(doctor.Path, h.Site.Route(endpoint.Page{http.MethodGet: h.examineIdentity, http.MethodPost: h.examineToken}))
}

type view struct {
	Query, Relay string
	Refusal      *problem.Error
	Report       *doctor.Report
	Findings     []finding
	// Account is whom the remedies are offered to, and ProofPath is what a new key signs for it.
	Account   podfs.Name
	ProofPath string
	// Guest reports that the visitor is not signed in to an account. They may be the owner, so
	// the page suggests signing in to apply a remedy.
	Guest bool
}

// finding is a doctor.Finding with the remedies that this visitor can apply.
type finding struct {
	doctor.Finding
	Offers map[doctor.Remedy]bool
}

func (h *Handler) examineIdentity(w http.ResponseWriter, r *http.Request) error {
	query, relay := r.URL.Query().Get("q"), strings.TrimSpace(r.URL.Query().Get("relay"))
	if query == "" && !web.WantsHTML(r) {
		jsonbody.Write(w, http.StatusOK, doctor.Echo{
			URL: h.Site.URL.String(), Time: h.Doctor.Now().UTC(), Client: ratelimit.Addr(r),
			Forwarded: r.Header.Get("X-Forwarded-For") != "", Authorization: r.Header.Get("Authorization") != "",
		})
		return nil
	}
	if query == "" {
		return h.respond(w, r, view{}, nil)
	}
	subject, err := h.Doctor.Find(r.Context(), query)
	if err != nil {
		return h.respond(w, r, view{}, err)
	}
	if relay != "" && !strings.Contains(relay, "://") {
		relay = "wss://" + relay
	}
	if relay != "" {
		subject.Relays = append([]string{relay}, subject.Relays...)
	}
	report, err := h.Doctor.Examine(r.Context(), subject)
	return h.respond(w, r, view{Query: strings.TrimSpace(query), Relay: relay, Report: report}, err)
}

func (h *Handler) examineToken(w http.ResponseWriter, r *http.Request) error {
	credential, err := readCredential(w, r)
	if err != nil {
		return err
	}
	report, err := h.Doctor.ExamineToken(r.Context(), credential)
	return h.respond(w, r, view{Report: report}, err)
}

func readCredential(w http.ResponseWriter, r *http.Request) (c doctor.Credential, err error) {
	if !web.WantsHTML(r) {
		err = jsonbody.Read(w, r, &c)
		return c, err
	}
	body, err := jsonbody.Bytes(w, r)
	form, _ := url.ParseQuery(string(body)) // A field that cannot be parsed counts as missing.
	return doctor.Credential{Token: form.Get("token"), Method: form.Get("method"), URL: form.Get("url"), Proof: form.Get("proof")}, err
}

func (h *Handler) respond(w http.ResponseWriter, r *http.Request, v view, err error) error {
	if refusal, ok := problem.From(err); ok && web.WantsHTML(r) {
		return h.Site.Show(w, refusal.Status, doctorPage, view{Refusal: refusal})
	}
	if err != nil {
		return err
	}
	if !web.WantsHTML(r) {
		jsonbody.Write(w, http.StatusOK, v.Report)
		return nil
	}
	if v.Report != nil {
		if err := h.offerRemedies(r, &v); err != nil {
			return err
		}
	}
	return h.Site.Show(w, http.StatusOK, doctorPage, v)
}

// offerRemedies decides only which buttons are shown, and grants nothing. A remedy that
// involves a key needs that key's signature, so a visitor cannot be tricked into adding a
// stranger's key that claims their WebID.
func (h *Handler) offerRemedies(r *http.Request, v *view) error {
	session, err := h.SignIn.Session(r)
	if err != nil {
		return err
	}
	v.Guest = session == nil || session.Account == ""
	for _, f := range v.Report.Findings {
		shown := finding{Finding: f}
		if !v.Guest {
			key, byKey := session.Via.Key()
			owns := f.WebID == h.SignIn.Accounts.Pods.WebID(session.Account)
			shown.Offers = map[doctor.Remedy]bool{
				doctor.Claim: f.IsLink() && (owns || byKey && key == *f.Key), doctor.Link: owns, doctor.Restore: owns, doctor.Publish: owns,
			}
			v.Account, v.ProofPath = session.Account, account.ProofPath(session.Account)
		}
		v.Findings = append(v.Findings, shown)
	}
	return nil
}
