package server

import (
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/internal/web/adminpage"
	"github.com/nostrpod/nostrpod/internal/web/doctorpage"
	"github.com/nostrpod/nostrpod/internal/web/identitypage"
	"github.com/nostrpod/nostrpod/internal/web/podpage"
)

// Members returns the operator's actions on the accounts in db.
func Members(db *store.DB, pods *podfs.Pods) *members.Service {
	return &members.Service{Store: accountdb.New(db), Pods: pods, Rules: eventdb.New(db)}
}

// wirePages adds the doctor, the identity page, and the Solid front end that shows it.
func (p *parts) wirePages(cfg *config.Serve, log *slog.Logger) error {
	site := web.Site{URL: cfg.URL}
	p.doctor = &doctor.Doctor{
		URL: cfg.URL, Auth: p.auth, Resolver: p.resolver, Pods: p.pods, Fetcher: p.fetcher, MaxProfile: int64(cfg.MaxAccessDocument), Now: time.Now,
	}
	p.identityPage = &identitypage.Handler{Site: site, Doctor: p.doctor, Pods: p.pods, Pictures: identitypage.NewPictures(p.pods, fetch.Options{
		Loopback: cfg.URL.Loopback(), MaxBytes: int64(cfg.MaxPicture), Timeout: cfg.FetchTimeout,
		PerCaller: limiter[netip.Addr](cfg, cfg.FetchesPerMinute, time.Minute),
	}, cfg.FetchCache)}
	return p.wireSolid(cfg, podpage.Pages{Site: site, Pods: p.pods, Identity: p.identityPage.ShowWebID}, log)
}

// mountPages adds the doctor, the identity and admin pages and the file browser.
func (s *Server) mountPages(mux *http.ServeMux) {
	cfg, p, site := s.cfg, s.parts, web.Site{URL: s.cfg.URL}
	roster, examiner := Members(s.db, p.pods), p.doctor
	p.identityPage.Mount(mux)
	(&doctorpage.Handler{Site: site, Doctor: examiner, SignIn: p.signIn}).Mount(mux)
	(&adminpage.Handler{Site: site, SignIn: p.signIn, Members: roster, Relay: p.relay, Admins: cfg.RelayAdmin, Started: time.Now(), Log: s.log}).Mount(mux)

	account := p.accountPage
	account.Pods, account.Members, account.Doctor, account.Admins, account.Stall = p.core, roster, examiner, cfg.RelayAdmin, cfg.TransferStall
	account.Mount(mux)
}

func (s *Server) home(w http.ResponseWriter, r *http.Request) error {
	home := web.Home{Name: s.cfg.RelayName, Description: s.cfg.RelayDescription, Signup: string(s.cfg.Signup), Quota: int64(s.cfg.Quota)}
	session, err := s.parts.signIn.Session(r)
	if err != nil {
		return err
	}
	if session != nil {
		home.Account = session.Account.String()
	}
	return web.Site{URL: s.cfg.URL}.ShowHome(w, home)
}
