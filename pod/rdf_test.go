package pod_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func TestNegotiation(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const graph, asJSON = "\ufeff# Kept.\r\n<#a> <http://e.org/p> \"é\"@fr, [ <http://e.org/q> (1 2) ].", `{"@id": "#a", "http://e.org/p": {"@id": "../b"}}`
	s.alice.put("t", turtle, graph).Want(201)
	s.alice.put("j", jsonLD, asJSON).Want(201)
	s.alice.put("bytes", "application/json", "{").Want(201)
	s.alice.wantBody("t", graph)
	s.alice.wantBody("j", asJSON)
	s.alice.wantGraph("t", graph[3:])
	s.alice.wantGraph("j", "<#a> <http://e.org/p> <../b>.")

	const rdflib = "image/*;q=0.9, */*;q=0.1, application/rdf+xml;q=0.9, text/html;q=0.8, text/n3;q=1.0, application/ld+json;q=0.9, text/turtle;q=1"
	for _, c := range []struct{ path, accept, want string }{
		{"t", "*/*", turtle},
		{"j", "*/*", jsonLD},
		{"j", "text/turtle, application/ld+json", jsonLD},
		{"j", "TEXT/Turtle, */*", turtle},
		{"j", "text/*", turtle},
		{"j", rdflib, turtle},
		{"j", "application/ld+json;q=0, */*", turtle},
		{"t", "text/turtle;q=0.5, application/ld+json; profile=\"a,b\";q=0.6", jsonLD},
		{"t", "application/json", jsonLD},
		{"t", "application/cid", jsonLD},
		{"t", "text/html,application/xhtml+xml,*/*;q=0.8", turtle},
		{"private/", "*/*", turtle},
		{"private/", jsonLD, jsonLD},
		{"bytes", turtle, "application/json"},
	} {
		for _, name := range []string{http.MethodGet, http.MethodHead} {
			if got := s.alice.do(name, c.path, "", "", "Accept: "+c.accept).Want(200).Header.Get("Content-Type"); got != c.want {
				t.Errorf("%s %s with Accept %q is %s, want %s", name, c.path, c.accept, got, c.want)
			}
		}
	}
	s.alice.get("t", "Accept: image/png").WantProblem(406, "not-acceptable", turtle)
}

func TestBrokenRDFIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("doc", turtle, " ").Want(201)
	s.alice.wantGraph("doc", "")
	s.alice.put("doc", turtle, "<#a> <#b> 1.\n<#a> <#b>").WantProblem(400, "bad-rdf", "line 2")
	s.alice.put("doc", jsonLD, `{"@id": `).Want(400)
	s.alice.post("private/", turtle, "\xff\xfe<\x00#\x00").WantProblem(400, "bad-rdf", "UTF-8")
	s.alice.wantBody("doc", " ")
	s.alice.wantMembers("private/")
}

func TestRDFBeyondTheLimitsIsOnlyStored(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-rdf", "4KiB", "--max-rdf-depth", "5")
	for code, c := range map[fault.Code]struct{ flag, body string }{
		"rdf-too-large": {"--max-rdf", strings.Repeat("<#a> <#b> 1.\n", 400)},
		"rdf-too-deep":  {"--max-rdf-depth", "<#a> <#b> " + strings.Repeat("(", 9) + strings.Repeat(")", 9) + "."},
	} {
		s.alice.put("doc", turtle, c.body).WantWritten()
		s.alice.get("doc", "Accept: "+jsonLD).WantProblem(406, "not-convertible").WantSetting(c.flag)
		wantHeader(t, s.alice.get("doc", "Accept: application/ld+json, */*;q=0.1").Want(200), "Content-Type", turtle)
		s.alice.patch("doc", "solid:inserts { <#a> <#b> 2 }").WantProblem(413, code).WantSetting(c.flag)
		s.alice.wantBody("doc", c.body)
	}
	half := strings.Repeat("x", 2500)
	s.alice.patch("grown", `solid:inserts { <#a> <#b> "`+half+`" }`).Want(201)
	s.alice.patch("grown", `solid:inserts { <#a> <#c> "`+half+`" }`).WantProblem(413, "rdf-too-large").WantSetting("--max-rdf")
}

func TestPatches(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const start = `<#a> <#n> 1, 2; <#knows> [ <#name> "B" ].`
	asN3 := func(clauses string) string { return prefixes + "<#patch> " + clauses + "; a solid:InsertDeletePatch." }
	for _, c := range []struct {
		name, mediaType, patch string
		status                 int
		want                   string
	}{
		{"insert", n3, asN3("solid:inserts { <#a> <#n> 3 . }"), 204, start + "<#a> <#n> 3."},
		{"blank nodes inserted", n3, asN3("solid:inserts { <#c> <#knows> _:x. _:x <#n> [] }"), 204, start + "<#c> <#knows> [ <#n> [] ]."},
		{"deleted and inserted", n3, asN3("solid:deletes { <#a> <#n> 1 }; solid:inserts { <#a> <#n> 1 }"), 204, start},
		{"deleted twice", n3, asN3("solid:deletes { <#a> <#n> 1. <#a> <#n> 1 }"), 204, `<#a> <#n> 2; <#knows> [ <#name> "B" ].`},
		{"through a variable", n3, asN3(`solid:where { <#a> <#knows> ?b }; solid:deletes { ?b <#name> "B" }`), 204, `<#a> <#n> 1, 2; <#knows> [].`},
		{"absent triple", n3, asN3("solid:deletes { <#a> <#n> 1, 3 }; solid:inserts { <#a> <#n> 4 }"), 409, start},
		{"no match", n3, asN3("solid:where { ?s <#n> 3 }; solid:inserts { ?s <#n> 4 }"), 409, start},
		{"two matches", n3, asN3("solid:where { <#a> <#n> ?n }; solid:deletes { <#a> <#n> ?n }"), 409, start},
		{"unbound variable", n3, asN3("solid:inserts { ?s <#n> 4 }"), 422, start},
		{"blank node deleted", n3, asN3(`solid:deletes { _:b <#name> "B" }`), 422, start},
		{"no patch node", n3, "<#a> <#n> 3.", 422, start},
		{"not N3", n3, "{", 400, start},
		{"unknown type", "application/json-patch+json", "[]", 415, start},
		{"as Inrupt sends", sparql, "DELETE DATA {<#a> <#n> 1.}; INSERT DATA {<#a> a <#T>; <#n> 3, 4.};", 204, `<#a> a <#T>; <#n> 2, 3, 4; <#knows> [ <#name> "B" ].`},
		{"as rdflib sends", sparql + "; charset=utf-8", `DELETE { ?b <#name> "B" . } INSERT { ?b <#name> "C" . } WHERE { <#a> <#knows> ?b . }`, 204, `<#a> <#n> 1, 2; <#knows> [ <#name> "C" ].`},
		{"absent in SPARQL", sparql, "INSERT DATA { <#a> <#n> 4 }; DELETE DATA { <#a> <#n> 3 }", 409, start},
	} {
		t.Run(c.name, func(t *testing.T) {
			alice := s.alice.in(t)
			alice.put("doc", turtle, start).WantWritten()
			alice.do(http.MethodPatch, "doc", c.mediaType, c.patch).Want(c.status)
			alice.wantGraph("doc", c.want)
		})
	}
	s.alice.patch("new/deep/doc", "solid:inserts { <> <#n> 1 }").Want(201)
	wantHeader(t, s.alice.get("new/deep/doc", "Accept: */*"), "Content-Type", turtle)
	s.alice.wantMembers("new/", "deep/")
	s.alice.put("text", plain, "x").Want(201)
	s.alice.patch("text", "solid:inserts { <> <#n> 1 }").Want(415)
}

func TestPatchingJSONLDLosesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const insert = `solid:inserts { <#a> <http://e.org/age> "7" }`
	s.alice.put("doc", jsonLD, `{"@context": {"name": "http://e.org/name", "age": "http://e.org/age"}, "@id": "#a", "name": "A"}`).Want(201)
	s.alice.patch("doc", insert).Want(204)
	var doc struct{ Name, Age string }
	if s.alice.get("doc").Decode(&doc); doc.Name != "A" || doc.Age != "7" {
		t.Errorf("as plain JSON it is now %+v", doc)
	}

	s.alice.put("public/context", jsonLD, `{"@context": {"name": "http://e.org/name"}}`).Want(201)
	remote := newSite(t)
	remote.alice.put("doc", jsonLD, `{"@context": "`+s.url("public/context")+`", "@id": "#a", "name": "A"}`).Want(201)
	remote.alice.patch("doc", insert).Want(204)
	remote.alice.wantGraph("doc", `<#a> <http://e.org/name> "A"; <http://e.org/age> "7".`)

	s.share("doc", s.bob.agent(), "Append")
	for code, body := range map[fault.Code]string{
		"named-graphs-lost":     `{"@id": "#g", "@graph": [{"@id": "#a", "http://e.org/name": "A"}]}`,
		"unmapped-keys-lost":    `{"@id": "#a", "http://e.org/name": "A", "notes": "unmapped"}`,
		"stored-rdf-unreadable": `{"@context": "` + remote.url("public/secret-url") + `", "@id": "#a", "name": "A"}`,
	} {
		s.alice.put("doc", jsonLD, body).Want(204)
		cause := s.alice.patch("doc", insert).WantProblem(409, code).Problem().Detail
		if strings.Contains(cause, "secret-url") != strings.Contains(body, "secret-url") {
			t.Errorf("one who may read is told %s", cause)
		}
		// Whatever the cause, one who may not read gets the same code and none of the document.
		got := s.bob.patch("doc", insert).WantProblem(409, "stored-rdf-unreadable")
		if strings.Contains(got.Problem().Detail, cause) || strings.Contains(got.Body, "secret-url") {
			t.Errorf("one who may not read is told %s", got.Body)
		}
		s.alice.wantBody("doc", body)
	}
}

func TestListingDescribesMembers(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("a/sub/", "", "").Want(201)
	s.alice.put("a/photo", "image/svg+xml; charset=utf-8", "<svg/>").Want(201)
	described := func(path string) string {
		modified, err := http.ParseTime(s.alice.get("a/" + path).Header.Get("Last-Modified"))
		if err != nil {
			t.Fatal(err)
		}
		return fmt.Sprintf(`<%s> <%smtime> %d; <%smodified> %q^^<%sdateTime>`, path, ns.Stat, modified.Unix(), ns.DCTerms, modified.Format(time.RFC3339), ns.XSD)
	}
	const container = "a ldp:Resource, ldp:Container, ldp:BasicContainer"
	s.alice.wantGraph("a/", "<> "+container+"; ldp:contains <sub/>, <photo>.\n"+described("sub/")+"; "+container+".\n"+
		described("photo")+"; a ldp:Resource, <http://www.w3.org/ns/iana/media-types/image/svg+xml#Resource>; <"+ns.Stat+"size> 6.")

	// Whatever changes the listing changes its tag.
	for name, change := range map[string]func(){
		"a member's size": func() { s.alice.put("a/photo", plain, "longer than before").Want(204) },
		"a member's date": func() { s.alice.put("a/sub/doc", plain, "x").Want(201) },
		"a new member":    func() { s.alice.post("a/", plain, "x").Want(201) },
	} {
		tag := s.alice.get("a/").Header.Get("ETag")
		s.alice.get("a/", "If-None-Match: "+tag).Want(304)
		if change(); s.alice.get("a/", "If-None-Match: "+tag).Status != http.StatusOK {
			t.Errorf("the tag outlasted %s", name)
		}
	}
}

func TestContainmentIsTheServers(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("a/", turtle, prefixes+`<> a ldp:BasicContainer; <#title> "Mine".`).Want(201)
	s.alice.put("a/x", plain, "x").Want(201)
	s.alice.put("a/y", plain, "y").Want(201)
	listing := s.alice.get("a/").Want(200, `"Mine"`).Body
	size := "<" + ns.Stat + "size>"
	for _, triples := range []string{"<> ldp:contains <z>", "<x> " + size + " 9", "<z> a ldp:Resource", "<> a <" + ns.PIM + "Storage>"} {
		s.alice.put("a/", turtle, listing+prefixes+triples+".").Want(409)
		s.alice.patch("a/", "solid:inserts { "+triples+" }").Want(409)
	}
	s.alice.put("a/", turtle, prefixes+"<> ldp:contains <x>.").Want(409)
	s.alice.put("b/", turtle, prefixes+"<> ldp:contains <x>.").Want(409)
	s.alice.patch("a/", "solid:deletes { <> ldp:contains <x> }").Want(409)
	s.alice.patch("a/", "solid:deletes { <x> "+size+" 1 }").Want(409)
	s.alice.put("a/", plain, "x").Want(415)
	s.alice.put("a/", turtle, `<> <#b> "`+strings.Repeat("x", large)+`".`).WantProblem(413, "statements-too-large").WantSetting("--max-access-document")
	s.alice.patch("a/", `solid:inserts { <> <#b> "`+strings.Repeat("x", large)+`" }`).WantProblem(413, "statements-too-large").WantSetting("--max-access-document")
	s.alice.wantBody("a/", listing)

	s.alice.put("a/", turtle, strings.Replace(listing, "Mine", "Ours", 1)).Want(204)
	s.alice.patch("a/", `solid:where { <> ldp:contains <x>; <#title> ?t }; solid:inserts { <x> <#title> ?t }`).Want(204)
	if got := s.alice.graph("a/", jsonLD).Subjects(rdf.IRI(s.url("a/#title")), rdf.Literal("Ours")); len(got) != 2 {
		t.Errorf("the title is on %v", got)
	}
	s.alice.delete("a/y").Want(204)
	s.alice.wantMembers("a/", "x")
	s.alice.put("a/", turtle, " ").Want(204)
	s.alice.wantMembers("a/", "x")
}

func TestAListingOfSeveralPages(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("big/", everyone, "Read Write")
	const senders, each = 40, 50 // Exactly two pages.
	var want []string
	for i := range senders * each {
		want = append(want, strconv.Itoa(i))
	}
	concurrently(senders, func(i int) int {
		for _, name := range want[i*each:][:each] {
			s.anon.put("big/"+name, plain, "x").Want(201)
		}
		return 0
	})
	slices.Sort(want)
	s.anon.wantMembers("big/", want...)
	if !rdf.Isomorphic(s.anon.graph("big/", turtle), s.anon.graph("big/", jsonLD)) {
		t.Error("the formats differ")
	}
	wantHeader(t, s.anon.do(http.MethodHead, "big/", "", "", "Accept: "+jsonLD).Want(200), "Content-Type", jsonLD)
}
