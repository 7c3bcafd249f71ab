package bridge_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	server = "https://pods.example"
	target = server + "/alice/file?version=2"
)

// fixture is an authenticator, one Nostr key, and another host that serves profiles.
type fixture struct {
	*testing.T
	auth *bridge.Authenticator
	key  testkit.Key
	now  time.Time
	// id is a WebID on the other host.
	id      webid.ID
	fetches atomic.Int64
	// proofs go in the DPoP header of each request.
	proofs []string

	mu      sync.Mutex
	profile string
	kind0   *nostr.Event
	// eventErrs are the results of the next reads of the event store.
	eventErrs []error
}

func newFixture(t *testing.T, adjust ...func(*bridge.Options)) *fixture {
	t.Helper()
	w := &fixture{T: t, key: testkit.NewKey(t), now: time.Now()}
	host := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, r *http.Request) {
		w.fetches.Add(1)
		w.mu.Lock()
		defer w.mu.Unlock()
		if r.URL.Path != "/card" || w.profile == "" {
			http.NotFound(response, r)
			return
		}
		response.Header().Set("Content-Type", "application/json")
		fmt.Fprint(response, w.profile)
	}))
	t.Cleanup(host.Close)
	w.id = webid.ID(host.URL + "/card#me")
	clock := func() time.Time { return w.now }
	options := bridge.Options{
		URL: server, Now: clock, Resolver: didresolver.New(didresolver.Options{Events: w}),
		Profiles: webid.NewLoader(webid.LoaderOptions{Fetcher: fetch.New(fetch.Options{Loopback: true})}),
		Spent:    testkit.Must(accountdb.OpenLedger(t.Context(), testkit.OpenStore(t), clock)),
	}
	for _, f := range adjust {
		f(&options)
	}
	w.auth = bridge.New(options)
	return w
}

func (w *fixture) Latest(_ context.Context, key didresolver.Key, kind int) (*nostr.Event, error) {
	if len(w.eventErrs) > 0 {
		err := w.eventErrs[0]
		if w.eventErrs = w.eventErrs[1:]; err != nil {
			return nil, err
		}
	}
	if key != w.key.Public || kind != nostr.KindProfileMetadata {
		return nil, nil
	}
	return w.kind0, nil
}

func (w *fixture) fill(text string) string {
	return strings.NewReplacer("$ME", string(w.id), "$DID", w.key.DID(),
		"$MULTIKEY", `"type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102`+w.key.Hex()+`"`).Replace(text)
}

func (w *fixture) setProfile(document string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.profile = w.fill(document)
}

// signed returns a NIP-98 header.
func (w *fixture) signed(method string, more ...nostr.Tag) string {
	event := w.key.Sign(w, nostr.Event{
		Kind: nostr.KindHTTPAuth, CreatedAt: nostr.Timestamp(w.now.Unix()), Tags: append(nostr.Tags{{"u", target}, {"method", method}}, more...),
	})
	return "Nostr " + base64.StdEncoding.EncodeToString([]byte(event.String()))
}

// send authenticates a request and reads its body, as a pod does.
func (w *fixture) send(method, body string, headers ...string) (bridge.Agent, error) {
	r := httptest.NewRequestWithContext(w.Context(), method, target, strings.NewReader(body))
	r.Header["Authorization"], r.Header["Dpop"] = headers, w.proofs
	agent, err := w.auth.Authenticate(r, target)
	if err == nil {
		_, err = io.ReadFull(r.Body, make([]byte, len(body)))
	}
	if err == nil {
		_, err = io.ReadAll(r.Body)
	}
	return agent, err
}

func (w *fixture) wantIDs(agent bridge.Agent, err error, want ...string) {
	w.Helper()
	if got := agent.Complete(w.Context()).IDs(); err != nil || !slices.Equal(got, want) {
		w.Errorf("the agent is %v (%v), want %v", got, err, want)
	}
}

// wantRefusal checks what the client would be sent.
func (w *fixture) wantRefusal(err error, reason string) {
	w.Helper()
	w.wantError(err, "invalid_token", reason)
}

func (w *fixture) wantError(err error, code, reason string) {
	w.Helper()
	if err == nil {
		w.Errorf("accepted, want a refusal with %q", reason)
		return
	}
	response := httptest.NewRecorder()
	problem.Write(response, httptest.NewRequest(http.MethodGet, target, nil), err)
	challenge := response.Header().Get("WWW-Authenticate")
	if response.Code != http.StatusUnauthorized || !strings.Contains(challenge, `error="`+code+`"`) || !strings.Contains(challenge, reason) {
		w.Errorf("got %d with %s, want 401 with %s and %q", response.Code, challenge, code, reason)
	}
}
