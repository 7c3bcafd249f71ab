package pod_test

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

const asContainer = "Link: <" + ns.LDP + `BasicContainer>; rel="type"`

func links(r servertest.Response, relation string) (targets []string) {
	for link := range strings.SplitSeq(strings.Join(r.Header.Values("Link"), ", "), ", ") {
		if target, ok := strings.CutSuffix(link, `>; rel="`+relation+`"`); ok {
			targets = append(targets, target[1:])
		}
	}
	return targets
}

func wantLinks(t *testing.T, r servertest.Response, relation string, want ...string) {
	t.Helper()
	if got := links(r, relation); !slices.Equal(got, want) {
		t.Errorf("links with rel %s: %q, want %q", relation, got, want)
	}
}

func TestDiscoveryHeaders(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("doc.ttl", turtle, "").Want(201)
	s.alice.put("photo", "image/png", "\x89PNG").Want(201)
	const patches, base = "text/n3, application/sparql-update", "GET, HEAD, OPTIONS, PUT"
	resource, container := []string{ns.LDP + "Resource"}, []string{ns.LDP + "Resource", ns.LDP + "Container", ns.LDP + "BasicContainer"}
	for _, c := range []struct {
		path, allow, patch, post string
		types                    []string
	}{
		{"", base + ", POST, PATCH", patches, "*/*", append(container[:3:3], ns.PIM+"Storage")},
		{"public/", base + ", POST, PATCH, DELETE", patches, "*/*", container},
		{"doc.ttl", base + ", PATCH, DELETE", patches, "", resource},
		{"missing", base + ", PATCH, DELETE", patches, "", resource},
		{"photo", base + ", DELETE", "", "", resource},
	} {
		get, head := s.alice.get(c.path), s.alice.do(http.MethodHead, c.path, "", "")
		get.Header.Del("Date")
		for name := range get.Header {
			wantHeader(t, head, name, get.Header.Get(name))
		}
		wantHeader(t, get, "Allow", c.allow)
		wantHeader(t, get, "Accept-Patch", c.patch)
		wantHeader(t, get, "Accept-Post", c.post)
		wantHeader(t, get, "Vary", "Accept, Authorization, Origin")
		for _, r := range []servertest.Response{get, s.anon.do(http.MethodOptions, c.path, "", "").Want(204)} {
			wantLinks(t, r, "type", c.types...)
			wantLinks(t, r, "acl", s.url(c.path)+".acl")
			wantLinks(t, r, "describedby", s.url(c.path)+".meta")
			wantLinks(t, r, ns.Solid+"storageDescription", s.url(".well-known/solid"))
			wantLinks(t, r, ns.LWS+"storageDescription", s.url(".well-known/solid"))
			if r.Header.Get("Accept-Put") == "" || !strings.HasPrefix(r.Header.Get("Updates-Via"), "ws://") {
				t.Errorf("%s lacks Accept-Put or Updates-Via: %v", c.path, r.Header)
			}
		}
		if _, err := http.ParseTime(get.Header.Get("Last-Modified")); err != nil && get.Status == http.StatusOK {
			t.Errorf("%s: Last-Modified: %v", c.path, err)
		}
	}
	wantLinks(t, s.anon.get(""), ns.Solid+"owner", s.webID)
	acl := s.alice.get(".acl")
	wantHeader(t, acl, "Allow", base+", PATCH")
	wantHeader(t, acl, "WAC-Allow", `user="read write append control",public=""`)
	wantLinks(t, acl, ns.ACL+"condition", ns.ACL+"ClientCondition", ns.ACL+"IssuerCondition")
}

func TestStorageDescription(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("", s.bob.agent(), "Read")
	for _, mediaType := range []string{turtle, jsonLD} {
		g := s.anon.graph(".well-known/solid", mediaType)
		if !g.Has(rdf.Triple{S: rdf.IRI(s.pod), P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.PIM + "Storage")}) {
			t.Errorf("as %s it names no storage: %v", mediaType, slices.Collect(g.All()))
		}
	}
	var lws struct {
		ID, Type string
		Service  []struct{ Type, ServiceEndpoint string }
	}
	s.anon.get(".well-known/solid", "Accept: application/lws+json").Want(200).Decode(&lws)
	if lws.ID != s.pod || lws.Type != "Storage" || len(lws.Service) != 1 || lws.Service[0].ServiceEndpoint != s.url(".well-known/solid") {
		t.Errorf("for LWS it is %+v", lws)
	}
	if g := s.anon.graph(s.URL+"/.well-known/solid", turtle); len(g.Subjects(rdf.IRI(ns.RDF+"type"), rdf.IRI(ns.PIM+"Storage"))) > 0 {
		t.Error("the origin is called a storage, though pods lie within it")
	}
	for _, path := range []string{".well-known/solid", ".well-known/x", ".well-known/", ".well-known", ".well-known.acl", "%2Ewell-known/x", "/.well-known/solid"} {
		s.alice.put(path, turtle, "").Want(405)
	}
	s.alice.put("/.well-known/x", turtle, "").Want(404)
	s.alice.post("", plain, "x", "Slug: .well-known", asContainer).Want(415)
	if location := s.alice.post("", turtle, "", "Slug: .well-known", asContainer).Want(201).Header.Get("Location"); strings.Contains(location, "/.well-known") {
		t.Errorf("a Slug made %s", location)
	}
}

func TestMethodsAndTypes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, name := range []string{http.MethodTrace, "PROPFIND"} {
		wantHeader(t, s.alice.do(name, "public/", "", "").Want(405), "Allow", "GET, HEAD, OPTIONS, PUT, POST, PATCH, DELETE")
	}
	for _, name := range []string{http.MethodPut, http.MethodPost, http.MethodPatch} {
		wantHeader(t, s.alice.do(name, "public/", "", "x").WantProblem(400, "content-type-required"), "Content-Type", "application/problem+json")
	}
	for _, bad := range []string{"text", "*/*", "text/plain, text/html", "text/plain;a=b,text/html", "a/" + strings.Repeat("b", 300)} {
		s.alice.put("doc", bad, "x").WantProblem(400, "bad-media-type")
	}
	s.alice.put("doc", plain, "x", "Content-Range: bytes 5-5/9").WantProblem(400, "partial-write-refused")
	s.alice.put("doc", plain, "\x1f\x8b", "Content-Encoding: gzip").WantProblem(415, "unsupported-encoding")
	for _, good := range []string{"Text/Plain; charset=UTF-8", "application/ld+json;profile=https://www.w3.org/ns/activitystreams", "a/b^c|d"} {
		s.alice.put("doc", good, "{}").WantWritten()
		wantHeader(t, s.alice.get("doc"), "Content-Type", good)
		s.alice.wantMembers("", "doc", "inbox/", "private/", "profile/", "public/", "settings/")
	}
	for _, path := range []string{"", ".acl", "profile/card"} {
		s.alice.delete(path).Want(405)
	}
	s.anon.get("/nobody/").WantProblem(404, "no-such-pod")
	s.alice.put("/nobody/doc", plain, "x").Want(404)
	s.anon.get("/Alice/").WantProblem(404, "no-such-route")
	wantHeader(t, s.anon.get("/alice").Want(301), "Location", s.pod)
}

func TestSlashSemantics(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("private/doc", plain, "x").Want(201)
	s.alice.put("private/box/", "", "").Want(201)
	s.alice.get("private/doc/").Want(404)
	s.alice.get("private/box").Want(404)
	s.alice.put("private/doc/", turtle, "").Want(409)
	s.alice.put("private/box", plain, "x").Want(409)
	s.alice.put("private/doc/a/b", plain, "x").Want(409)
	s.alice.put("private/doc/.acl", turtle, "").Want(409)
	s.alice.patch("private/doc/child", "solid:inserts { <#a> <#b> 1 }").Want(409)
	s.alice.post("private/doc/sub/", plain, "x").Want(404)
	s.alice.wantMembers("private/", "box/", "doc")
}

func TestPathsAreRefusedRatherThanRepaired(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-path", "100")
	s.alice.put("private/doc", plain, "secret").Want(201)
	for _, path := range []string{
		"public/../private/doc", "public/%2e%2e/private/doc", "public/..%2Fprivate/doc", "public/./doc", "public//doc", "public%2Fdoc",
		"public/..%5Cprivate", "public/a%00b", "public/a%0D%0Ab", "public/%FF", "public/x.acl/doc", "public/x.acl.acl", "public/x.meta.acl", "public/..acl",
	} {
		s.anon.get(path).Want(400)
		s.alice.put(path, turtle, "").Want(400)
	}
	s.anon.get("public/%2Eacl").Want(401)
	s.anon.get("public/.%61cl").Want(401)

	longest := strings.Repeat("x", 99)
	s.alice.put(longest, plain, "x").Want(201)
	s.share(longest, everyone, "Read")
	s.alice.put(longest+"x", plain, "x").WantProblem(414, "path-too-long").WantSetting("--max-path")
	s.alice.put(strings.Repeat("@", 40), plain, "x").Want(414)
	s.alice.post("public/", plain, "x", "Slug: "+longest).Want(414)
}

func TestEverySpellingOfANameIsOneResource(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, spellings := range [][]string{
		{"caf%C3%A9", "caf%c3%a9", "%63af%C3%A9"}, {"a%40b%3Ac", "a@b:c"}, {"a%20b"}, {"100%25"}, {"%3Cb%3E%22%23%3F"}, {".dummy"}, {"X.ACL"},
	} {
		s.alice.put("private/"+spellings[len(spellings)-1], turtle, "<#a> <#b> <>.").Want(201)
		s.alice.wantMembers("private/", spellings[0])
		for _, spelling := range spellings {
			s.alice.wantGraph("private/"+spelling, "<#a> <#b> <>.")
		}
		s.alice.get("private/" + spellings[0] + "?query=ignored").Want(200)
		s.alice.delete("private/" + spellings[0]).Want(204)
	}
}

func TestPost(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	post := func(headers ...string) string {
		t.Helper()
		return strings.TrimPrefix(s.alice.post("private/", turtle, "<> <#b> 1.", headers...).Want(201).Header.Get("Location"), s.url("private/"))
	}
	for slug, want := range map[string]string{"a.ttl": "a.ttl", "my file.txt": "my%20file.txt", "caf%C3%A9": "caf%C3%A9", "na\xefve": "na%C3%AFve", "50%": "50%25"} {
		if got := post("Slug: " + slug); got != want {
			t.Errorf("Slug %q gave %q, want %q", slug, got, want)
		}
	}
	if got := post("Slug: box", asContainer); got != "box/" {
		t.Errorf("a container is at %q", got)
	}
	second, twin, twinBox, unnamed := post("Slug: a.ttl"), post("Slug: box"), post("Slug: a.ttl", asContainer), post()
	if !strings.HasPrefix(second, "a-") || !strings.HasSuffix(second, ".ttl") || !strings.HasPrefix(twin, "box-") || !strings.HasPrefix(twinBox, "a-") {
		t.Errorf("taken names gave %q, %q and %q", second, twin, twinBox)
	}
	s.alice.wantGraph("private/"+unnamed, "<> <#b> 1.")
	s.alice.get("private/"+twinBox).Want(200, "<#b>")
	if got := len(s.alice.members("private/")); got != 10 {
		t.Errorf("%d members, want 10", got)
	}

	note := `{"@context": "https://www.w3.org/ns/activitystreams", "id": "", "type": "Announce"}`
	location := s.anon.post("inbox/", jsonLD, note).Want(201).Header.Get("Location")
	s.alice.wantMembers("inbox/", strings.TrimPrefix(location, s.url("inbox/")))
	s.alice.wantGraph(location, "<> a <"+ns.AS+"Announce>.")
}

func TestDeleteTakesAuxiliaryResourcesAlong(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("a/doc.meta", turtle, "").WantProblem(409, "subject-missing")
	s.alice.put("a/doc", plain, "x").Want(201)
	s.alice.patch("a/doc.meta", `solid:inserts { <doc> <#title> "T" }`).Want(201)
	s.alice.put("a/.meta", turtle, "").Want(201)
	wantLinks(t, s.alice.get("a/doc.meta"), "describes", s.url("a/doc"))
	for _, subject := range []string{"a/", "a/doc", "a/never-made"} {
		s.share(subject, everyone, "Read")
	}
	s.anon.wantGraph("a/doc.meta", `<doc> <#title> "T".`)
	s.anon.wantMembers("a/", "doc")
	s.alice.delete("a/").WantProblem(409, "container-not-empty")
	s.alice.delete("a/doc").Want(204)
	s.alice.wantMembers("a/")
	s.alice.delete("a/").Want(204)

	s.alice.put("a/doc", plain, "private now").Want(201)
	s.anon.get("a/doc").Want(401)
	for _, path := range []string{"a/.acl", "a/.meta", "a/doc.acl", "a/doc.meta", "a/never-made.acl"} {
		s.alice.get(path).Want(404)
	}
}

func TestConditionalRequests(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("doc", turtle, "", "If-Match: *").Want(412)
	first := s.alice.put("doc", turtle, "<#a> <#b> 1.", "If-None-Match: *").Want(201).Header.Get("ETag")
	s.alice.put("doc", turtle, "", "If-None-Match: *").Want(412)
	second := s.alice.put("doc", turtle, "<#a> <#b> 2.", "If-Match: "+first).Want(204).Header.Get("ETag")
	asTurtle, asJSON := s.alice.get("doc"), s.alice.get("doc", "Accept: "+jsonLD).Header.Get("ETag")
	wantHeader(t, asTurtle, "ETag", second)
	if first == second || asJSON == second || !strings.HasPrefix(asJSON, `"`) {
		t.Fatalf("tags %s, %s and %s are not strong and distinct", first, second, asJSON)
	}
	wantHeader(t, s.alice.get("doc", `If-None-Match: "x", W/`+second).Want(304), "ETag", second)
	s.alice.get("doc", "If-None-Match: "+asJSON).Want(200, "<#a>")
	s.alice.get("doc", "If-None-Match: "+asJSON, "Accept: "+jsonLD).Want(304)
	s.alice.get("doc", "If-Match: "+first).Want(412)

	modified, earlier := asTurtle.Header.Get("Last-Modified"), time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat)
	s.alice.get("doc", "If-Modified-Since: "+modified).Want(304)
	s.alice.get("doc", "If-Modified-Since: "+earlier).Want(200, "<#a>")
	s.alice.get("doc", "If-Modified-Since: "+modified, "If-None-Match: "+first).Want(200, "<#a>")

	for _, stale := range []string{"If-Match: " + first, "If-Match: W/" + second, "If-Unmodified-Since: " + earlier} {
		s.alice.put("doc", turtle, "", stale).Want(412)
		s.alice.patch("doc", "solid:inserts { <#a> <#b> 9 }", stale).Want(412)
		s.alice.delete("doc", stale).Want(412)
		s.alice.post("private/", plain, "x", stale).Want(412)
	}
	s.alice.wantBody("doc", "<#a> <#b> 2.")
	s.alice.delete("doc", "If-Match: "+asJSON).Want(204)
	s.alice.put("doc", turtle, "<#a> <#b> 2.").Want(201)
	s.alice.put("doc", turtle, "", "If-Match: "+second).Want(412)
}

// concurrently sends n requests at once, and counts those that get each status.
func concurrently(n int, send func(i int) int) map[int]int {
	var mu sync.Mutex
	var all sync.WaitGroup
	statuses := map[int]int{}
	for i := range n {
		all.Go(func() {
			status := send(i)
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	all.Wait()
	return statuses
}

func TestSimultaneousWrites(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const n = 20
	var winner atomic.Int32
	got := concurrently(n, func(i int) int {
		status := s.alice.put("once", plain, strconv.Itoa(i), "If-None-Match: *").Status
		if status == http.StatusCreated {
			winner.Store(int32(i))
		}
		return status
	})
	if got[201] != 1 || got[412] != n-1 {
		t.Fatalf("creating once: %v", got)
	}
	s.alice.wantBody("once", strconv.Itoa(int(winner.Load())))

	tag := s.alice.get("once").Header.Get("ETag")
	for name, c := range map[string]struct {
		send        func(i int) int
		first, rest int
	}{
		"If-Match": {func(int) int { return s.alice.put("once", plain, "x", "If-Match: "+tag).Status }, 204, 412},
		"PUT":      {func(int) int { return s.alice.put("a/b/doc", plain, "x").Status }, 201, 204},
		"PATCH":    {func(i int) int { return s.alice.patch("list", "solid:inserts { <> <#n> "+strconv.Itoa(i)+" }").Status }, 201, 204},
		"DELETE":   {func(int) int { return s.alice.delete("settings/prefs.ttl").Status }, 204, 404},
	} {
		if got := concurrently(n, c.send); got[c.first] != 1 || got[c.rest] != n-1 {
			t.Errorf("%s: %v", name, got)
		}
	}
	if got := s.alice.graph("list", turtle).Len(); got != n {
		t.Errorf("%d of %d patches landed", got, n)
	}

	tag = s.alice.get("public/").Header.Get("ETag")
	if got := concurrently(n, func(int) int { return s.alice.post("public/", plain, "x", "If-Match: "+tag).Status }); got[201] != 1 || got[412] != n-1 {
		t.Errorf("POST with If-Match: %v", got)
	}

	got = concurrently(4*n, func(i int) int {
		if name := strconv.Itoa(i); i%2 == 0 {
			return s.alice.put("many/"+name+"/.acl", turtle, s.aclText("many/"+name+"/")).Status
		}
		return s.alice.post("private/", plain, "x", "Slug: same").Status
	})
	if got[201] != 4*n || len(s.alice.members("many/")) != 2*n || len(s.alice.members("private/")) != 2*n {
		t.Errorf("new containers and one Slug: %v", got)
	}
}

func TestCORS(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const from = "https://app.example"
	preflight := s.anon.do(http.MethodOptions, "private/doc", "", "", "Origin: "+from,
		"Access-Control-Request-Method: PATCH", "Access-Control-Request-Headers: X-CUSTOM, DPoP, If-Match").Want(204)
	wantHeader(t, preflight, "Access-Control-Allow-Methods", "PATCH")
	wantHeader(t, preflight, "Access-Control-Allow-Headers", "X-CUSTOM, DPoP, If-Match")
	for _, r := range []servertest.Response{preflight, s.anon.get("private/", "Origin: "+from).Want(401), s.alice.put("doc", plain, "x", "Origin: "+from).Want(201)} {
		wantHeader(t, r, "Access-Control-Allow-Origin", from)
		wantHeader(t, r, "Access-Control-Allow-Credentials", "true")
		exposed := strings.Split(r.Header.Get("Access-Control-Expose-Headers"), ", ")
		for _, name := range strings.Fields("Accept-Patch Accept-Post Accept-Put Allow ETag Last-Modified Link Location Updates-Via WAC-Allow WWW-Authenticate") {
			if !slices.Contains(exposed, name) {
				t.Errorf("%s is not exposed", name)
			}
		}
		if !strings.Contains(r.Header.Get("Vary"), "Origin") {
			t.Errorf("Vary is %q", r.Header.Get("Vary"))
		}
	}
}
