package web_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const browserAccept = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"

type request = servertest.Request

// visitor is a browser, with a cookie if it has signed in.
type visitor struct {
	t      *testing.T
	s      *servertest.Server
	cookie string
	key    testkit.Key
	webID  string
}

func guest(t *testing.T, s *servertest.Server) visitor { return visitor{t: t, s: s} }

func signIn(t *testing.T, s *servertest.Server, key testkit.Key) visitor {
	t.Helper()
	answer := s.Do(t, request{Method: http.MethodPost, URL: "/idp/login/nostr", Key: &key}).Want(http.StatusNoContent)
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	return visitor{t: t, s: s, cookie: cookie, key: key}
}

func member(t *testing.T, s *servertest.Server, name string) visitor {
	t.Helper()
	key := testkit.NewKey(t)
	welcome := s.SignUp(t, name, &key)
	v := signIn(t, s, key)
	v.webID = string(welcome.WebID)
	return v
}

// do sends r with the visitor's cookie. headers holds further names and values, alternating.
func (v visitor) do(r request, headers ...string) servertest.Response {
	v.t.Helper()
	r.Header = http.Header{"Cookie": {v.cookie}}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return v.s.Do(v.t, r)
}

func (v visitor) open(url string) servertest.Response {
	v.t.Helper()
	return v.do(request{URL: url}, "Accept", browserAccept)
}

type object = map[string]any

func (v visitor) post(path string, body object, headers ...string) servertest.Response {
	v.t.Helper()
	text, _ := json.Marshal(body)
	return v.do(request{Method: http.MethodPost, URL: path, Type: "application/json", Body: string(text)}, headers...)
}

func fileURL(path string) string { return "/.account/api/file?path=" + url.QueryEscape(path) }

func (v visitor) upload(path, mediaType, body string) servertest.Response {
	v.t.Helper()
	return v.do(request{Method: http.MethodPut, URL: fileURL(path), Type: mediaType, Body: body})
}

func (v visitor) share(path, audience string, people ...object) servertest.Response {
	v.t.Helper()
	return v.post("/.account/api/sharing", object{"path": path, "audience": audience, "people": people})
}

func publishProfile(t *testing.T, s *servertest.Server, key testkit.Key, content object) {
	t.Helper()
	text, _ := json.Marshal(content)
	s.Publish(t, key.Sign(t, nostr.Event{Content: string(text)}))
}

// otherHost serves a media type and a body for each path, with ORIGIN replaced by its own.
func otherHost(t *testing.T, files map[string][2]string) string {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		file, ok := files[r.URL.Path]
		if !ok {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", file[0])
		_, _ = w.Write([]byte(strings.ReplaceAll(file[1], "ORIGIN", "http://"+r.Host)))
	}))
	t.Cleanup(host.Close)
	return host.URL
}

func lacks(t *testing.T, r servertest.Response, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(r.Body, phrase) {
			t.Errorf("the answer has %q:\n%s", phrase, r.Body)
		}
	}
}
