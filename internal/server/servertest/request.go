package servertest

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// outsideClient talks to the servers that run in another process.
var outsideClient = newClient()

// newClient gives each server a pool of its own. Closing a shared pool's idle connections can
// break another test's request whose answer has no body.
func newClient() *http.Client {
	return &http.Client{
		Timeout:       2 * time.Minute,
		Transport:     &http.Transport{},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Request is sent to the server, whatever its URL's host.
type Request struct {
	// Method is GET if empty. URL may be a path.
	Method, URL string
	Type, Body  string
	// Key signs with NIP-98. Auth is a whole Authorization header.
	Key    *testkit.Key
	Auth   string
	Header http.Header
}

// Response has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string

	t     testing.TB
	asked string
}

// Do sends a request, and follows no redirect.
func (s *Server) Do(t testing.TB, r Request) Response {
	t.Helper()
	response, err := s.send(t, s.build(t, r), r)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func (s *Server) build(t testing.TB, r Request) *http.Request {
	t.Helper()
	if strings.HasPrefix(r.URL, "/") {
		r.URL = s.URL + r.URL
	}
	request, err := http.NewRequestWithContext(t.Context(), r.Method, r.URL, strings.NewReader(r.Body))
	if err != nil {
		t.Fatal(err)
	}
	request.URL.Scheme, request.URL.Host = "http", s.Addr
	if r.Key != nil {
		sum := sha256.Sum256([]byte(r.Body))
		if r.Auth, err = nip98.Sign(r.Key.Secret, request.Method, r.URL, &sum); err != nil {
			t.Fatal(err)
		}
	}
	if r.Header != nil {
		request.Header = r.Header.Clone()
	}
	for name, value := range map[string]string{"Authorization": r.Auth, "Content-Type": r.Type} {
		if value != "" {
			request.Header.Add(name, value)
		}
	}
	return request
}

func (s *Server) send(t testing.TB, request *http.Request, r Request) (Response, error) {
	response, err := cmp.Or(s.Client, outsideClient).Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Response{response.StatusCode, response.Header, string(body), t, request.Method + " " + r.URL}, err
}

// WantWritten is for a write that may either create or replace, as in a test's setup.
func (r Response) WantWritten() Response {
	r.t.Helper()
	if r.Status == http.StatusCreated {
		return r
	}
	return r.Want(http.StatusNoContent)
}

// WantProblem fails the test unless r is a problem document with that status and
// code. Phrases are for data that it must quote, and not for its wording.
func (r Response) WantProblem(status int, code fault.Code, phrases ...string) Response {
	r.t.Helper()
	if r.Want(status, phrases...).Problem().Code != code {
		r.t.Fatalf("%s: want the code %s\n%s", r.asked, code, r.Body)
	}
	return r
}

// WantSetting fails the test unless r is a problem document that names that flag.
func (r Response) WantSetting(flag string) Response {
	r.t.Helper()
	if r.Problem().Setting != flag {
		r.t.Fatalf("%s: want the setting %s\n%s", r.asked, flag, r.Body)
	}
	return r
}

// Problem reads the body as a problem document.
func (r Response) Problem() (refusal problem.Error) {
	r.t.Helper()
	r.Decode(&refusal)
	return refusal
}

// Want fails the test unless r has exactly that status, and every phrase in its body.
func (r Response) Want(status int, phrases ...string) Response {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: status %d, want %d\n%s", r.asked, r.Status, status, r.Body)
	}
	for _, phrase := range phrases {
		if !strings.Contains(r.Body, phrase) {
			r.t.Fatalf("%s: the body lacks %q\n%s", r.asked, phrase, r.Body)
		}
	}
	return r
}

// Decode reads the body as JSON.
func (r Response) Decode(target any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), target); err != nil {
		r.t.Fatalf("%s: %v\n%s", r.asked, err, r.Body)
	}
}

// SignUp makes a pod by key, or by the password "secret" and <name>@example.org if key is nil.
func (s *Server) SignUp(t testing.TB, name string, key *testkit.Key) (welcome account.Welcome) {
	t.Helper()
	body := `{"name": "` + name + `"}`
	if key == nil {
		body = `{"name": "` + name + `", "email": "` + name + `@example.org", "password": "secret"}`
	}
	s.Do(t, Request{Method: http.MethodPost, URL: "/.pods", Type: "application/json", Body: body, Key: key}).
		Want(http.StatusCreated).Decode(&welcome)
	return welcome
}

// Publish sends an event to the relay, which must accept it.
func (s *Server) Publish(t testing.TB, event *nostr.Event) {
	t.Helper()
	conn, err := relayclient.Dial(t.Context(), "ws://"+s.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.Publish(t.Context(), event); err != nil {
		t.Fatal(err)
	}
}
