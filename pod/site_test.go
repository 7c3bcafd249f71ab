package pod_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	turtle = "text/turtle"
	jsonLD = "application/ld+json"
	n3     = "text/n3"
	sparql = "application/sparql-update"
	plain  = "text/plain"

	prefixes = "@prefix acl: <" + ns.ACL + ">. @prefix foaf: <" + ns.FOAF + ">. @prefix solid: <" + ns.Solid + ">.\n" +
		"@prefix ldp: <" + ns.LDP + ">. @prefix vcard: <" + ns.VCard + ">. @prefix owl: <" + ns.OWL + ">.\n"
	everyone = "acl:agentClass foaf:Agent"
)

// site is a whole server with alice's pod on it. Bob has a key and no pod.
type site struct {
	*servertest.Server
	pod, webID       string
	alice, bob, anon user
}

// user sends requests. A URL without a scheme or a first slash is in alice's pod.
type user struct {
	t    testing.TB
	site *site
	key  *testkit.Key
}

func newSite(t testing.TB, flags ...string) *site {
	t.Helper()
	s := &site{Server: servertest.Start(t, flags...)}
	s.alice, s.bob, s.anon = s.newUser(t), s.newUser(t), user{t, s, nil}
	welcome := s.SignUp(t, "alice", s.alice.key)
	s.pod, s.webID = welcome.Pod, string(welcome.WebID)
	return s
}

func (s *site) newUser(t testing.TB) user {
	key := testkit.NewKey(t)
	return user{t, s, &key}
}

// in returns u with its failures reported to the subtest t.
func (u user) in(t testing.TB) user { return user{t, u.site, u.key} }

func (u user) agent() string { return "acl:agent <" + u.key.DID() + ">" }

func (s *site) url(path string) string {
	if strings.HasPrefix(path, "/") || strings.Contains(path, "://") {
		return path
	}
	return s.pod + path
}

// do takes headers as "Name: value".
func (u user) do(method, path, mediaType, body string, headers ...string) servertest.Response {
	u.t.Helper()
	h := http.Header{}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		h.Add(name, value)
	}
	return u.site.Do(u.t, servertest.Request{Method: method, URL: u.site.url(path), Type: mediaType, Body: body, Key: u.key, Header: h})
}

func (u user) get(path string, headers ...string) servertest.Response {
	u.t.Helper()
	return u.do(http.MethodGet, path, "", "", headers...)
}

func (u user) put(path, mediaType, body string, headers ...string) servertest.Response {
	u.t.Helper()
	return u.do(http.MethodPut, path, mediaType, body, headers...)
}

func (u user) post(path, mediaType, body string, headers ...string) servertest.Response {
	u.t.Helper()
	return u.do(http.MethodPost, path, mediaType, body, headers...)
}

func (u user) delete(path string, headers ...string) servertest.Response {
	u.t.Helper()
	return u.do(http.MethodDelete, path, "", "", headers...)
}

// patch sends an N3 Patch with those clauses.
func (u user) patch(path, clauses string, headers ...string) servertest.Response {
	u.t.Helper()
	return u.do(http.MethodPatch, path, n3, prefixes+"_:p a solid:InsertDeletePatch; "+clauses+".", headers...)
}

// graph reads a resource in one format.
func (u user) graph(path, mediaType string) *rdf.Graph {
	u.t.Helper()
	r := u.get(path, "Accept: "+mediaType).Want(http.StatusOK)
	wantHeader(u.t, r, "Content-Type", mediaType)
	return parse(u.t, r.Body, mediaType, u.site.url(path))
}

// members lists a container by names, in order.
func (u user) members(path string) (names []string) {
	u.t.Helper()
	url := u.site.url(path)
	for _, member := range u.graph(path, turtle).Objects(rdf.IRI(url), rdf.IRI(ns.LDP+"contains")) {
		names = append(names, strings.TrimPrefix(member.Value, url))
	}
	slices.Sort(names)
	return names
}

func (u user) wantMembers(path string, want ...string) {
	u.t.Helper()
	if got := u.members(path); !slices.Equal(got, want) {
		u.t.Fatalf("%s lists %q, want %q", path, got, want)
	}
}

// wantGraph checks a document against Turtle, in each format.
func (u user) wantGraph(path, want string) {
	u.t.Helper()
	for _, mediaType := range []string{turtle, jsonLD, "application/n-triples"} {
		if got := u.graph(path, mediaType); !rdf.Isomorphic(got, parse(u.t, prefixes+want, turtle, u.site.url(path))) {
			u.t.Fatalf("%s as %s is %v, want %s", path, mediaType, slices.Collect(got.All()), want)
		}
	}
}

func (u user) wantBody(path, want string) {
	u.t.Helper()
	if got := u.get(path).Want(http.StatusOK).Body; got != want {
		u.t.Fatalf("%s holds %d bytes, %.80q; want %d, %.80q", path, len(got), got, len(want), want)
	}
}

func parse(t testing.TB, body, mediaType, base string) *rdf.Graph {
	t.Helper()
	format, _ := rdf.FormatOf(mediaType)
	g, err := rdf.Reader{}.Parse(t.Context(), []byte(body), format, base)
	if err != nil {
		t.Fatalf("%v\n%s", err, body)
	}
	return g
}

func wantHeader(t testing.TB, r servertest.Response, name, want string) {
	t.Helper()
	if got := strings.Join(r.Header.Values(name), ", "); got != want {
		t.Fatalf("%s is %q, want %q", name, got, want)
	}
}

// rule grants modes such as "Read Write" on the target, or below it, to who.
// With no modes it is no rule.
func rule(who, property, target, modes string) string {
	if modes == "" {
		return ""
	}
	return fmt.Sprintf("[] a acl:Authorization; %s; acl:%s <%s>; acl:mode acl:%s.\n", who, property, target, strings.ReplaceAll(modes, " ", ", acl:"))
}

// aclText gives alice everything at path, and adds rules.
func (s *site) aclText(path string, rules ...string) string {
	owner := "acl:agent <" + s.webID + ">"
	return prefixes + rule(owner, "accessTo", s.url(path), "Read Write Control") + rule(owner, "default", s.url(path), "Read Write Control") +
		strings.Join(rules, "")
}

// share grants modes to who on path and on all below it, in place of its ACL.
func (s *site) share(path, who, modes string) {
	s.alice.t.Helper()
	s.alice.put(path+".acl", turtle, s.aclText(path, rule(who, "accessTo", s.url(path), modes), rule(who, "default", s.url(path), modes))).WantWritten()
}

func sign(t testing.TB, u user, method, url string) string {
	t.Helper()
	token, err := nip98.Sign(u.key.Secret, method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	return token
}
