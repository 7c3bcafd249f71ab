package bridge_test

import (
	"context"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const declaringProfile = `{"id": "$ME", "authentication": {"id": "#k", $MULTIKEY}}`

// newBusyFixture is a fixture whose upstream relays cannot be asked, because of a limit.
func newBusyFixture(t *testing.T) *fixture {
	t.Helper()
	return newFixture(t, func(o *bridge.Options) {
		o.Resolver = didresolver.New(didresolver.Options{
			Events: noEvents{}, Refresh: func(context.Context, didresolver.Key) error { return fetch.ErrBusy },
		})
	})
}

func (w *fixture) wantProblem(err error, status int, code fault.Code) {
	w.Helper()
	if refusal, ok := problem.From(err); !ok || refusal.Status != status || refusal.Code != code {
		w.Errorf("got %#v (%v), want %d with the code %s", refusal, err, status, code)
	}
}

// oneProfile is an index whose one local profile declares the fixture's key.
type oneProfile struct{ profile **webid.Profile }

func (l oneProfile) Listing(context.Context, [32]byte) ([]*webid.Profile, error) {
	return []*webid.Profile{*l.profile}, nil
}

func TestWidenReturnsTheFirstStorageErrorAndStillEnds(t *testing.T) {
	var profile *webid.Profile
	w := newFixture(t, func(o *bridge.Options) { o.Index = oneProfile{&profile} })
	profile = testkit.Must(webid.Parse(w.id, "application/json", []byte(w.fill(declaringProfile))))
	for _, later := range []error{nil, errors.New("a later failure")} {
		// The profile declares the key, so both sources of events are left for Widen.
		agent := testkit.Must(w.send(http.MethodGet, "", w.signed("GET")))
		w.eventErrs = []error{errStorage, later}
		agent, err := agent.Widen(t.Context())
		if !errors.Is(err, errStorage) || agent.Partial() || !slices.Equal(agent.IDs(), []string{string(w.id), w.key.DID()}) {
			t.Errorf("got %v (partial: %v) and the error %v", agent.IDs(), agent.Partial(), err)
		}
	}
}

func TestWidenReportsALimitOnLookingUpTheKey(t *testing.T) {
	w := newBusyFixture(t)
	w.setProfile(declaringProfile)
	agent, err := testkit.Must(w.send(http.MethodGet, "", w.signed("GET", nostr.Tag{"webid", string(w.id)}))).Widen(t.Context())
	if !errors.Is(err, fetch.ErrBusy) || agent.Partial() || !slices.Contains(agent.IDs(), string(w.id)) {
		t.Errorf("got %v and the error %v, want the hinted WebID and the limit", agent.IDs(), err)
	}
}

func TestHoldersReportsWhatKeptItFromLooking(t *testing.T) {
	holders := func(w *fixture) error {
		w.setProfile(declaringProfile)
		_, err := w.auth.Holders(t.Context(), t.Context(), w.id, func(didresolver.Key) bool { return true })
		return err
	}
	if err := holders(newBusyFixture(t)); !errors.Is(err, fetch.ErrBusy) {
		t.Errorf("at a limit, the error is %v", err)
	}
	w := newFixture(t)
	w.eventErrs = []error{nil, errStorage}
	if err := holders(w); !errors.Is(err, errStorage) {
		t.Errorf("when the second read fails, the error is %v", err)
	}
}

func TestExplanationsDoNotBlameTheKeyForALimit(t *testing.T) {
	w := newBusyFixture(t)
	w.setProfile(`{"id": "$ME", "sameAs": "$DID"}`)
	link := testkit.Must(w.auth.ExplainLink(t.Context(), w.key.Public, w.id))
	if link.Failed != bridge.StepClaim || !link.Unchecked || !strings.Contains(link.Reason, fetch.ErrBusy.Error()) {
		t.Errorf("the link is %+v", link)
	}
	if report := testkit.Must(w.auth.Explain(t.Context(), w.key.Public, "")); !report.Unchecked || !strings.Contains(report.Mend, fetch.ErrBusy.Error()) {
		t.Errorf("the report is %+v", report)
	}
	r := httptest.NewRequest(http.MethodGet, target, nil)
	r.Header.Set("Authorization", w.signed("GET"))
	if ids, err := w.auth.Rehearse(r, target, w.now); err != nil || !slices.Equal(ids, []string{w.key.DID()}) {
		t.Errorf("a good token proves %v: %v", ids, err)
	}
}

func TestACertificateIsNotBlamedForAFetchLimit(t *testing.T) {
	// The other host holds its answer back, so the request runs out of patience.
	release := make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer slow.Close()
	defer close(release)
	w := newFixture(t, func(o *bridge.Options) {
		o.Schemes = []bridge.Scheme{bridge.WebIDTLS}
		o.Profiles = webid.NewLoader(webid.LoaderOptions{Local: emptyHost{}, Fetcher: fetch.New(fetch.Options{Loopback: true})})
	})
	r := httptest.NewRequestWithContext(fetch.WithWaitBudget(t.Context(), 0), http.MethodGet, target, nil)
	r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{
		PublicKey: &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), 2047), E: 65537},
		URIs:      []*url.URL{testkit.Must(url.Parse(slow.URL + "/card#me")), testkit.Must(url.Parse(server + "/absent#me"))},
	}}}
	_, err := w.auth.Authenticate(r, target)
	w.wantProblem(err, http.StatusServiceUnavailable, "fetch-busy")
}

// emptyHost is this server without any profiles.
type emptyHost struct{ failingHost }

func (emptyHost) Hosts(url string) bool { return strings.HasPrefix(url, server) }
