package pod_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func TestDefaultLayout(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.anon.wantMembers("", "inbox/", "private/", "profile/", "public/", "settings/")
	for path, public := range map[string]string{
		"": "read", "profile/": "read", "profile/card": "read", "public/": "read", "public/new": "read", "settings/publicTypeIndex.ttl": "read",
		"inbox/": "append", "inbox/new": "", "private/": "", "new": "", "settings/": "", "settings/prefs.ttl": "", "settings/privateTypeIndex.ttl": "",
	} {
		wantHeader(t, s.alice.get(path), "WAC-Allow", fmt.Sprintf(`user="read write append control",public=%q`, public))
		wantHeader(t, s.bob.get(path), "WAC-Allow", fmt.Sprintf(`user=%q,public=%[1]q`, public))
	}
	for _, path := range []string{"settings/prefs.ttl", "settings/privateTypeIndex.ttl", "settings/publicTypeIndex.ttl", ".acl"} {
		if s.alice.graph(path, jsonLD).Len() == 0 {
			t.Errorf("%s is empty", path)
		}
	}
	if acl := s.alice.get(".acl"); strings.Contains(acl.Body, "did:nostr") {
		t.Errorf("the default ACL names a key:\n%s", acl.Body)
	}
}

func TestOnePodsOwnerIsAStrangerToAnother(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.SignUp(t, "bob", s.bob.key)
	s.bob.get("private/").WantProblem(403, "access-denied", s.bob.key.DID())
	s.bob.get(".acl").Want(403)
	// His rules count in his pod only, whatever they name.
	s.bob.put("/bob/private/.acl", turtle, s.aclText("private/", rule(everyone, "accessTo", s.url("private/"), "Read"))).Want(204)
	s.anon.get("private/").Want(401)
	s.anon.get("/bob/private/").Want(401)
}

func TestTheNearestACLAloneCounts(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("public/a/b/doc", plain, "x").Want(201)
	s.anon.get("public/a/b/doc").Want(200)
	for _, c := range []struct {
		name, rules    string
		folder, inside int
	}{
		{"nothing", "", 403, 403},
		{"accessTo alone", rule(everyone, "accessTo", "./", "Read"), 200, 403},
		{"default alone", rule(everyone, "default", "./", "Read"), 403, 200},
		{"another target", rule(everyone, "default", "../", "Read") + rule(everyone, "accessTo", "b/doc", "Read") + rule(everyone, "default", "b/", "Read"), 403, 403},
		{"a fragment of the target", rule(everyone, "accessTo", "./#it", "Read"), 403, 403},
		{"another spelling of the target", rule(everyone, "accessTo", "../%61/", "Read"), 200, 403},
		{"no type", `[] acl:agentClass foaf:Agent; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read.`, 403, 403},
		{"no subject", `[] a acl:Authorization; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read.`, 403, 403},
		{"an unknown mode", rule(everyone, "accessTo", "./", "Access") + rule(everyone, "default", "./", "Peek Read"), 403, 200},
		{"an unknown class", rule("acl:agentClass foaf:Person", "accessTo", "./", "Read"), 403, 403},
		{"any agent", rule("acl:agentClass acl:AuthenticatedAgent", "accessTo", "./", "Read"), 200, 403},
		{"a mailto agent too", rule("acl:agent <mailto:carol@example.org>, <"+s.bob.key.DID()+">", "default", "./", "Read"), 403, 200},
		{"a key in upper case", rule("acl:agent <did:nostr:"+strings.ToUpper(s.bob.key.Hex())+">", "accessTo", "./", "Read"), 200, 403},
		{"an agent as a string", rule(`acl:agent "`+s.bob.key.DID()+`"`, "accessTo", "./", "Read"), 403, 403},
	} {
		t.Run(c.name, func(t *testing.T) {
			s.alice.in(t).put("public/a/.acl", turtle, prefixes+c.rules).WantWritten()
			s.bob.in(t).get("public/a/").Want(c.folder)
			s.bob.in(t).get("public/a/b/doc").Want(c.inside)
		})
	}
	s.share("public/a/", "acl:agentClass acl:AuthenticatedAgent", "Read")
	s.anon.get("public/a/").Want(401)
	s.alice.delete("public/a/.acl").Want(204)
	s.anon.get("public/a/b/doc").Want(200)
}

func TestAnOwnerCanAlwaysRepairAnACL(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put(".acl", turtle, prefixes+rule(s.bob.agent(), "accessTo", "./", "Control")).Want(204)
	wantHeader(t, s.alice.get("").Want(403), "WAC-Allow", `user="control",public=""`)
	s.alice.get(".acl").Want(200)
	s.alice.put(".acl", turtle, s.aclText("")).Want(204)
	s.alice.get("").Want(200)
}

func TestAFaultyACLLeavesTheOldOneInForce(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-acl-groups", "2", "--max-access-document", "8KiB")
	old := s.alice.get("public/.acl").Body
	s.alice.put("public/.acl", turtle, "<#a> a").WantProblem(400, "bad-rdf", "line 1")
	s.alice.put("public/.acl", plain, old).Want(415)
	s.alice.put("public/.acl", "", "").Want(415)
	s.alice.put("public/.acl", jsonLD, old).Want(400)
	s.alice.put("public/.acl", jsonLD, `{"agent": "x", "mode": "Read"}`).WantProblem(422, "acl-without-context")
	s.alice.put("public/.acl", jsonLD, `{"@context": "`+s.url("public/context")+`"}`).WantProblem(400, "bad-rdf", "context")
	s.alice.put("public/.acl", jsonLD, `{"@id": "#g", "@graph": [{"@id": "#r", "@type": "`+ns.ACL+`Authorization"}]}`).WantProblem(422, "acl-named-graph")
	s.alice.put("public/.acl", turtle, s.aclText("public/", rule("acl:agentGroup <#a>, <#b>, <#c>", "accessTo", "./", "Read"))).WantProblem(422, "too-many-groups").WantSetting("--max-acl-groups")
	s.alice.put("public/.acl", turtle, strings.Repeat(" ", 9000)).WantProblem(413, "access-document-too-large").WantSetting("--max-access-document")
	s.alice.patch("public/.acl", `solid:inserts { <#a> <#b> "`+strings.Repeat("x", 9000)+`" }`).WantProblem(413, "access-document-too-large").WantSetting("--max-access-document")
	s.alice.wantBody("public/.acl", old)
	s.anon.get("public/").Want(200)

	s.alice.put(".acl", turtle, prefixes+rule(everyone, "accessTo", "./", "Read")).WantProblem(422, "root-acl-without-control")
	s.alice.patch(".acl", `solid:deletes { <#owner> acl:mode acl:Control }`).WantProblem(422, "root-acl-without-control")
}

func TestAnACLInJSONLD(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("private/doc.acl", jsonLD, `{"@context": {"acl": "`+ns.ACL+`"}, "@graph": [{"@id": "#bob", "@type": "acl:Authorization",
		"acl:agent": {"@id": "`+s.bob.key.DID()+`"}, "acl:accessTo": {"@id": "doc"}, "acl:mode": [{"@id": "acl:Read"}]}]}`).Want(201)
	s.bob.get("private/doc").Want(404)
	s.alice.patch("private/doc.acl", `solid:deletes { <#bob> acl:mode acl:Read }`).Want(204)
	s.bob.get("private/doc").Want(403)
}

func TestASlugMakesNoAuxiliaryResource(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.anon.post("inbox/", plain, "hello", "Slug: letter").Want(201)
	grab := prefixes + rule(everyone, "accessTo", "letter", "Read") + rule(everyone, "default", "./", "Read")
	for _, slug := range []string{"letter.acl", "letter%2Eacl", "letter.acl/", "letter.acl ", ".acl", "../.acl", "..%2F.acl", "letter.meta", "..", "a/b"} {
		location := s.anon.post("inbox/", turtle, grab, "Slug: "+slug).Want(201).Header.Get("Location")
		if name, ok := strings.CutPrefix(location, s.url("inbox/")); !ok || strings.Contains(name, "/") {
			t.Errorf("Slug %q gave %s", slug, location)
		}
	}
	s.alice.get("inbox/letter.acl").Want(404)
	s.alice.get("inbox/letter.meta").Want(404)
	s.anon.get("inbox/letter").Want(401)
	s.anon.patch("inbox/letter", `solid:inserts { <#a> <#b> 1 }`).Want(401)

	// A Slug also cannot claim a name whose ACL was written in advance.
	s.share("inbox/expected", everyone, "Read")
	s.anon.post("inbox/", plain, "forged", "Slug: expected").Want(201)
	s.anon.get("inbox/expected").Want(404)
}

func TestOrigins(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const app, other = "Origin: https://app.example", "Origin: https://other.example"
	s.share("bound/", s.bob.agent()+"; acl:origin <https://APP.example/>", "Read")
	s.bob.get("bound/").Want(200)
	s.bob.get("bound/", app).Want(200)
	s.bob.get("bound/", other).Want(403)
	s.bob.get("bound/", "Origin: null").Want(403)
	s.newUser(t).get("bound/", app).Want(403)
	s.alice.get("bound/", other).Want(200)

	s.share("origin-alone/", "acl:origin <https://app.example>", "Read")
	s.bob.get("origin-alone/", app).Want(403)
	s.anon.get("origin-alone/", app).Want(401)
	s.share("open/", everyone+"; acl:origin <https://app.example>", "Read")
	s.anon.get("open/", other).Want(200)
}

func members(users ...user) string {
	text := prefixes + "<#others> vcard:hasMember <https://example.org/#someone>.\n"
	for _, u := range users {
		text += "<#team> vcard:hasMember <" + u.key.DID() + ">.\n"
	}
	return text
}

func TestLocalGroups(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	carol := s.newUser(t)
	s.share("team/", "acl:agentGroup <../private/groups#team>", "Read")
	s.share("others/", "acl:agentGroup <../private/groups#others>", "Read")
	s.bob.get("team/").Want(403)
	s.alice.put("private/groups", turtle, members(s.bob)).Want(201)
	s.bob.get("team/").Want(200)
	s.bob.get("others/").Want(403)
	carol.get("team/").Want(403)
	s.anon.get("team/").Want(401)
	s.alice.put("private/groups", turtle, members(carol)).Want(204)
	s.bob.get("team/").Want(403)
	carol.get("team/").Want(200)

	// Another pod cannot use the group, and so learn who is in it, until it is public.
	s.SignUp(t, "bob", s.bob.key)
	s.bob.put("/bob/probe/.acl", turtle, prefixes+rule("acl:agentGroup <"+s.url("private/groups#team")+">", "accessTo", "./", "Read")).Want(201)
	carol.get("/bob/probe/").Want(403)
	s.share("private/groups", everyone, "Read")
	carol.get("/bob/probe/").Want(200)
}

func TestRemoteGroups(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--fetch-timeout", "1h")
	var fetches atomic.Int32
	release := make(chan struct{})
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/groups":
			fetches.Add(1)
			w.Header().Set("Content-Type", turtle)
			fmt.Fprint(w, members(s.bob))
		case "/slow":
			<-release
		default:
			http.NotFound(w, r)
		}
	}))
	defer remote.Close()
	defer close(release)

	s.share("team/", "acl:agentGroup <"+remote.URL+"/missing#team>, <"+remote.URL+"/groups#team>", "Read Write")
	s.anon.get("team/").Want(401)
	wantHeader(t, s.bob.get("team/").Want(200), "WAC-Allow", `user="read write append",public=""`)
	s.bob.put("team/doc", plain, "x").Want(201)
	s.newUser(t).get("team/").Want(403)
	if n := fetches.Load(); n != 1 {
		t.Errorf("the group was fetched %d times", n)
	}

	// A host that never answers does not delay agents whom a local rule allows.
	slow := rule("acl:agentGroup <"+remote.URL+"/slow#team>", "accessTo", "./", "Read Write")
	s.alice.put("slow/.acl", turtle, prefixes+slow+s.aclText("slow/", rule(s.bob.agent(), "accessTo", "./", "Read"))).Want(201)
	s.alice.post("slow/", plain, "x").Want(201)
	wantHeader(t, s.bob.get("slow/").Want(200), "WAC-Allow", `user="read",public=""`)
}

func TestAFetchLimitOnAGroupGives503(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--rate-limit", "on", "--fetches-per-minute", "1")
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", turtle)
		fmt.Fprint(w, members(s.bob))
	}))
	defer remote.Close()
	s.share("a/", "acl:agentGroup <"+remote.URL+"/a#team>", "Read")
	s.share("b/", "acl:agentGroup <"+remote.URL+"/b#team>", "Read")
	s.bob.get("a/").Want(200)
	s.bob.get("b/").WantProblem(503, "access-unchecked").WantSetting("--fetches-per-minute")
	s.newUser(t).get("a/").Want(403)
	s.anon.get("b/").Want(401)
}

func TestWACAllowCountsEveryLinkedWebID(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.SignUp(t, "bob", s.bob.key)
	bot := s.url("public/bot#me")
	s.alice.put("public/bot", turtle, prefixes+"<#me> owl:sameAs <"+s.bob.key.DID()+">.").Want(201)
	s.Publish(t, s.bob.key.Sign(t, nostr.Event{Content: `{"alsoKnownAs": "` + bot + `"}`}))
	s.alice.put("a/.acl", turtle, s.aclText("a/", rule(everyone, "accessTo", "./", "Read"), rule("acl:agent <"+bot+">", "accessTo", "./", "Append"))).Want(201)
	wantHeader(t, s.bob.get("a/"), "WAC-Allow", `user="read append",public="read"`)
}

func TestCookiesAuthorizeNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	token := s.SignUp(t, "carol", nil).Token
	s.anon.get("/carol/private/", "Authorization: Bearer "+token).Want(200)
	s.anon.get("/carol/private/", "Cookie: token="+token+"; Authorization=Bearer "+token).Want(401)
}
