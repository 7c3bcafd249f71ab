// Package doctorpage is the doctor for browsers, and as JSON for the command.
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

// Mount adds the route. A token comes by POST, to stay out of histories and logs.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(doctor.Path, h.Site.Route(endpoint.Page{http.MethodGet: h.identity, http.MethodPost: h.token}))
}

type view struct {
	Asked, Relay string
	Refusal      string
	Report       *doctor.Report
	Findings     []finding
	ProofPath    string
	// Guest may be the owner, who could be offered a remedy.
	Guest bool
}

// finding has only those remedies that the visitor can apply.
type finding struct {
	doctor.Finding
	Offers map[doctor.Remedy]bool
}

func (h *Handler) identity(w http.ResponseWriter, r *http.Request) error {
	asked, relay := r.URL.Query().Get("q"), strings.TrimSpace(r.URL.Query().Get("relay"))
	if asked == "" && !web.WantsHTML(r) {
		jsonbody.Write(w, http.StatusOK, doctor.Echo{
			URL: h.Site.URL.String(), Time: h.Doctor.Now().UTC(), Client: ratelimit.Addr(r),
			Forwarded: r.Header.Get("X-Forwarded-For") != "", Authorization: r.Header.Get("Authorization") != "",
		})
		return nil
	}
	if asked == "" {
		return h.answer(w, r, view{}, nil)
	}
	subject, err := h.Doctor.Find(r.Context(), asked)
	if err != nil {
		return h.answer(w, r, view{}, err)
	}
	if relay != "" && !strings.Contains(relay, "://") {
		relay = "wss://" + relay
	}
	if relay != "" {
		subject.Relays = append([]string{relay}, subject.Relays...)
	}
	report, err := h.Doctor.Examine(r.Context(), subject)
	return h.answer(w, r, view{Asked: strings.TrimSpace(asked), Relay: relay, Report: report}, err)
}

func (h *Handler) token(w http.ResponseWriter, r *http.Request) error {
	credential, err := readCredential(w, r)
	if err != nil {
		return err
	}
	report, err := h.Doctor.ExamineToken(r.Context(), credential)
	return h.answer(w, r, view{Report: report}, err)
}

func readCredential(w http.ResponseWriter, r *http.Request) (c doctor.Credential, err error) {
	if !web.WantsHTML(r) {
		err = jsonbody.Read(w, r, &c)
		return c, err
	}
	body, err := jsonbody.Bytes(w, r)
	form, _ := url.ParseQuery(string(body)) // What cannot be read is missing.
	return doctor.Credential{Token: form.Get("token"), Method: form.Get("method"), URL: form.Get("url"), Proof: form.Get("proof")}, err
}

func (h *Handler) answer(w http.ResponseWriter, r *http.Request, v view, err error) error {
	if refusal, ok := problem.From(err); ok && web.WantsHTML(r) {
		return h.Site.Show(w, refusal.Status, doctorPage, view{Refusal: refusal.Detail})
	}
	if err != nil {
		return err
	}
	if !web.WantsHTML(r) {
		jsonbody.Write(w, http.StatusOK, v.Report)
		return nil
	}
	if v.Report != nil {
		if err := h.offer(r, &v); err != nil {
			return err
		}
	}
	return h.Site.Show(w, http.StatusOK, doctorPage, v)
}

// offer decides only which buttons show. Those that involve a key need its
// signature, so a stranger's key that claims the visitor's WebID cannot be let in.
func (h *Handler) offer(r *http.Request, v *view) error {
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
			v.ProofPath = account.ProofPath(session.Account)
		}
		v.Findings = append(v.Findings, shown)
	}
	return nil
}
