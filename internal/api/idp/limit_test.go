package idp_test

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

func (f *flow) limitedTokens(fields string) tokens {
	f.Helper()
	consent := f.consent("allow")
	consent.Body += "&" + fields
	return f.get(f.redemption(f.sentBack(f.browse(consent)).Get("code")))
}

// asApp sends "METHOD path", where the path is relative to the user's pod.
func (f *flow) asApp(token, line string) servertest.Response {
	f.Helper()
	method, path, _ := strings.Cut(line, " ")
	base, _ := url.Parse(f.user.Pod)
	target, _ := base.Parse(path)
	r := request{Method: method, URL: target.String(), Auth: "DPoP " + token, Header: http.Header{"Dpop": {f.holder.Proof(method, target.String())}}}
	switch method {
	case http.MethodPut, http.MethodPost:
		r.Type, r.Body = "text/turtle", " "
	case http.MethodPatch:
		r.Type, r.Body = "application/sparql-update", "INSERT DATA { <#me> <http://www.w3.org/2002/07/owl#sameAs> <did:example:1> }"
	}
	return f.server.Do(f, r)
}

func TestAnAppLimitedToAFolder(t *testing.T) {
	f := newFlow(t)
	bob := f.server.SignUp(t, "bob", nil)
	f.server.Do(t, request{Method: http.MethodPut, URL: "/bob/private/.acl", Auth: "Bearer " + bob.Token, Type: "text/turtle", Body: `@prefix : <http://www.w3.org/ns/auth/acl#> .
		[] a :Authorization; :agent </alice/profile/card#me>; :accessTo <./>; :default <./>; :mode :Read, :Write .`}).Want(http.StatusNoContent)
	full := f.tokens()
	f.asApp(full.Access, "GET /bob/private/").Want(http.StatusOK)

	issued := f.limitedTokens("folder=apps/notes")
	for _, allowed := range []string{
		"PUT apps/notes/deep/a", "GET apps/notes/", "POST apps/notes/", "PATCH apps/notes/b", "DELETE apps/notes/b", "PUT apps/notes/deep/a.meta",
		"GET public/", "GET profile/card", "POST inbox/",
	} {
		method, _, _ := strings.Cut(allowed, " ")
		f.asApp(issued.Access, allowed).Want(cmp.Or(map[string]int{"GET": http.StatusOK, "DELETE": http.StatusNoContent}[method], http.StatusCreated))
	}
	for _, refused := range []string{
		"GET private/", "GET apps/", "PUT apps/notes2/a", "PUT apps/other", "POST apps/", "PUT public/a", "PATCH private/a", "PATCH profile/card", "GET inbox/",
		"DELETE apps/notes/", "GET apps/notes/.acl", "PUT apps/notes/.acl", "PUT apps/notes/deep/a.acl", "GET .acl", "GET /bob/private/", "PUT /bob/private/a",
	} {
		// The earlier sign-in is narrowed too.
		f.asApp(issued.Access, refused).WantProblem(http.StatusForbidden, "app-limited", "only to use")
		f.asApp(full.Access, refused).Want(http.StatusForbidden)
	}
	for path, want := range map[string]string{"apps/notes/": `user="read write append"`, "public/": `user="read"`} {
		if got := f.asApp(issued.Access, "HEAD "+path).Header.Get("WAC-Allow"); !strings.HasPrefix(got, want) {
			t.Errorf("%s: WAC-Allow is %s", path, got)
		}
	}

	for topic, status := range map[string]int{"apps/notes/": http.StatusOK, "private/": http.StatusForbidden, "apps/notes/.acl": http.StatusForbidden} {
		service := f.server.URL + "/.notifications/WebSocketChannel2023"
		f.post(request{
			URL: service, Auth: "DPoP " + issued.Access, Header: http.Header{"Dpop": {f.holder.Proof(http.MethodPost, service)}}, Type: "application/ld+json",
			Body: `{"@context": "https://www.w3.org/ns/solid/notification/v1", "type": "WebSocketChannel2023", "topic": "` + f.user.Pod + topic + `"}`,
		}).Want(status)
	}

	// No other token of the same sign-in gets around it.
	f.read(f.get(f.refreshing(issued.Refresh)).Access).Want(http.StatusForbidden)
	f.read(f.get(f.exchange(f.user.Pod, issued.ID, bridge.IDToken)).Access, "Bearer").Want(http.StatusForbidden)
	silent := f.sentBack(f.browse(request{URL: "/idp/auth" + f.query("prompt", "none")})).Get("code")
	f.read(f.get(f.redemption(silent)).Access).Want(http.StatusForbidden)
}

func TestAReadOnlyAppAndOneOnTheProfile(t *testing.T) {
	f := newFlow(t)
	reader := f.limitedTokens("read-only=on")
	f.read(reader.Access).Want(http.StatusOK)
	for _, refused := range []string{"PUT private/a", "POST private/", "PATCH private/a", "DELETE settings/prefs.ttl", "PUT .acl", "GET .acl"} {
		f.asApp(reader.Access, refused).WantProblem(http.StatusForbidden, "app-limited", "only to read")
	}
	f.asApp(f.limitedTokens("folder=profile").Access, "PATCH profile/card").WantProblem(http.StatusForbidden, "app-limited", "control")

	f.browse(request{Method: http.MethodPost, URL: "/.account/api/scripts", Body: `{"folder": "public", "readOnly": true}`}).Want(http.StatusOK).Decode(&f.app)
	f.read(f.get(f.asScript()).Access).WantProblem(http.StatusForbidden, "app-limited", "only to read")
}
