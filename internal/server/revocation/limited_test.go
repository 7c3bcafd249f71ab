package revocation_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func TestALimitedAppCannotChangeAWebID(t *testing.T) {
	s := newSite(t)
	own := newKey(t)
	refused := func(by credential, r request) {
		t.Helper()
		s.do(by, r).WantProblem(http.StatusForbidden, "app-limited", "control")
	}

	onProfile, _ := s.script(s.safe, "profile")
	s.edit("INSERT", entry("#work", "#work-key", s.safe))
	refused(onProfile, patch(card, "INSERT", entry("#work", "#mine", own)))
	refused(onProfile, patch(card, "INSERT", "<#work> solid:oidcIssuer <https://app.example>"))
	refused(onProfile, patch(card, "INSERT", entry("#keyless", "#mine", own)))
	s.do(onProfile, patch(card, "INSERT", `<#work> foaf:nick "At work"`)).Want(http.StatusNoContent)

	app, _ := s.script(s.safe, "public")
	for _, name := range []string{"plain", "me@example.org", "me+work", "müller"} {
		path := "/alice/public/" + name
		url := s.URL + path
		for _, spelled := range []string{"", url, url + "?v=1"} {
			stored := entry(spelled+"#me", spelled+"#key", s.safe) + entry(spelled+"#me", spelled+"#old", s.old) + "<" + spelled + `#old> sec:revoked "2020-01-01T00:00:00Z".`
			escaped := strings.ReplaceAll(path, "ü", "%C3%BC")
			s.asOwner(putTurtle(escaped, stored)).WantWritten()
			refused(app, putTurtle(escaped, stored+entry(spelled+"#me", spelled+"#mine", own)))
			refused(app, putTurtle(escaped, stored+entry(url+"#me", url+"#mine", own)))
			refused(app, putTurtle(escaped, stored+entry("#me", "#mine", own)))
			refused(app, putTurtle(escaped, strings.Replace(stored, "<"+spelled+"#old> sec:revoked", "<"+url+"?elsewhere#old> sec:revoked", 1)))
			refused(app, request{Method: http.MethodDelete, URL: escaped})
			s.do(app, putTurtle(escaped, stored+"<"+spelled+`#me> foaf:nick "Al".`)).Want(http.StatusNoContent)
		}
	}

	// The document's IRIs are relative, so its WebID may be known under any spelling. Here only an entry gives one away.
	bot := s.URL + "/alice/public/bot"
	s.asOwner(putTurtle(bot, entry("#me", "#key", s.safe))).Want(http.StatusCreated)
	for _, spelled := range []string{s.URL + "/alice/public/%62ot", bot + "?v=1"} {
		const material = `<%s#key> sec:publicKeyMultibase "fe70102%s"^^sec:multibase. `
		refused(app, putTurtle(bot, "<#me> sec:authenticationMethod <#key>. <#key> a sec:Multikey; sec:controller <#me>. "+
			fmt.Sprintf(material, bot, s.safe.Hex())+fmt.Sprintf(material, spelled, own.Hex())))
	}

	// An ACL may name a WebID before it exists, and a document may hold any number of them.
	refused(app, putTurtle("/alice/public/new", entry("#me", "#mine", own)))
	refused(app, request{Method: http.MethodPost, URL: "/alice/public/", Type: "application/json", Body: `{"id": "#me", "sameAs": "` + own.DID() + `"}`})
	var many strings.Builder
	for i := range 40 {
		fmt.Fprintf(&many, "<#bot-%d> solid:oidcIssuer <https://idp.example>. ", i)
	}
	s.asOwner(putTurtle("/alice/public/bots", many.String())).Want(http.StatusCreated)
	for _, bot := range []string{"#bot-0", "#bot-39"} {
		refused(app, patch("/alice/public/bots", "INSERT", entry(bot, "#mine", own)))
	}

	// What is said of others, or in private, proves nobody.
	s.do(app, putTurtle("/alice/public/friends", "<https://friend.example/#me> owl:sameAs <"+own.DID()+">.")).Want(http.StatusCreated)
	contacts, _ := s.script(s.safe, "contacts")
	s.do(contacts, putTurtle("/alice/contacts/friend", sameAs(own))).Want(http.StatusCreated)
}

func TestAWriterWithoutControlCannotChangeAWebIDUnderAnySpelling(t *testing.T) {
	s := newSite(t)
	guest := newKey(t)
	for _, folder := range []string{"/alice/public/", "/alice/profile/"} {
		s.share(folder, "acl:agentClass foaf:Agent", readWrite)
	}
	id := s.URL + "/alice/public/me@example.org"
	s.asOwner(putTurtle(id, entry(id+"#me", id+"#key", s.safe))).Want(http.StatusCreated)
	s.do(byKey(guest), patch(id, "INSERT", entry("#me", "#mine", guest))).WantProblem(http.StatusForbidden, "access-denied", "control")
	s.do(byKey(guest), patch(card, "INSERT", entry("#work", "#mine", guest))).WantProblem(http.StatusForbidden, "access-denied", "control")
	s.do(byKey(guest), patch(id, "INSERT", `<#me> foaf:nick "Al"`)).Want(http.StatusNoContent)
	s.do(byKey(guest), putTurtle("/alice/public/guest", entry("#me", "#key", guest))).Want(http.StatusCreated)
}

// withRemoteContext returns JSON-LD whose context, on another host, makes "colour" mean an issuer.
func (s *site) withRemoteContext(members string) string {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", jsonLD)
		fmt.Fprintf(w, `{"@context": {"colour": {"@id": "%soidcIssuer", "@type": "@id"}}}`, ns.Solid)
	}))
	s.Cleanup(host.Close)
	return `{"@context": "` + host.URL + `", "@id": "#me", ` + members + `}`
}

func TestARemoteContextCannotChangeAWebID(t *testing.T) {
	s := newSite(t)
	const bot, issuer = "/alice/public/bot", `"` + ns.Solid + `oidcIssuer": {"@id": "https://idp.example"}`
	app, _ := s.script(s.safe, "public")
	for _, stored := range []string{`{"@id": "#me", ` + issuer + `}`, s.withRemoteContext(issuer)} {
		s.asOwner(put(bot, jsonLD, stored)).WantWritten()
		s.do(app, put(bot, jsonLD, s.withRemoteContext(issuer+`, "colour": "https://app.example"`))).WantProblem(http.StatusForbidden, "app-limited")
		s.do(app, put(bot, jsonLD, stored)).Want(http.StatusNoContent)
	}
	// A document without a WebID is the app's own business.
	for _, name := range []string{"Soup", "Stew"} {
		s.do(app, put("/alice/public/recipe", jsonLD, s.withRemoteContext(`"name": "`+name+`"`))).WantWritten()
	}
}

func TestALimitedAppCannotJoinAGroup(t *testing.T) {
	s := newSite(t)
	own, friend := newKey(t), newKey(t)
	joins, stays := "<#team> vcard:hasMember <"+own.DID()+">.", "<#team> vcard:hasMember <"+friend.DID()+">."
	app, _ := s.script(s.safe, "apps")
	refused := func(by credential, r request) {
		t.Helper()
		s.do(by, r).WantProblem(http.StatusForbidden, "app-limited", "group")
	}

	// An address book is full of groups that no ACL names.
	s.do(app, putTurtle("/alice/apps/team", stays)).Want(http.StatusCreated)
	held := s.hold(app, putTurtle("/alice/apps/team", joins))
	s.share(private, "acl:agentGroup <../apps/team#team>, <../apps/a@b#team>, <../apps/later/#team>", "acl:Read")
	held.Finish().WantProblem(http.StatusForbidden, "app-limited", "group")
	refused(app, patch("/alice/apps/team", "INSERT", joins))
	refused(app, put("/alice/apps/team", "application/ld+json", `{"@id": "#team", "http://www.w3.org/2006/vcard/ns#hasMember": {"@id": "`+own.DID()+`"}}`))
	refused(app, putTurtle("/alice/apps/a%40b", strings.Replace(joins, "#team", "a@b#team", 1)))
	refused(app, putTurtle("/alice/apps/later/", joins))
	refused(app, request{Method: http.MethodPost, URL: "/alice/apps/", Type: turtle, Body: prefixes + joins, Header: http.Header{"Slug": {"a@b"}}})
	s.do(byKey(own), readPrivate).Want(http.StatusForbidden)

	// It can do all else there, and may take members out.
	s.do(app, patch("/alice/apps/team", "INSERT", `<#team> vcard:fn "Team"`)).Want(http.StatusNoContent)
	s.do(byKey(friend), readPrivate).Want(http.StatusOK)
	s.do(app, request{Method: http.MethodDelete, URL: "/alice/apps/team"}).Want(http.StatusNoContent)
	refused(app, putTurtle("/alice/apps/team", stays))
	s.asOwner(request{Method: http.MethodDelete, URL: private + ".acl"}).Want(http.StatusNoContent)
	s.do(app, putTurtle("/alice/apps/team", stays)).Want(http.StatusCreated)

	// Inside its folder it may add readers. A writer could go on to do what the app may not.
	s.share("/alice/apps/shared/", "acl:agentGroup <../team#team>", "acl:Read")
	s.do(app, patch("/alice/apps/team", "INSERT", joins)).Want(http.StatusNoContent)
	s.share("/alice/apps/shared/", "acl:agentGroup <../team#team>", readWrite)
	refused(app, patch("/alice/apps/team", "INSERT", "<#team> vcard:hasMember <did:example:1>"))

	// Another pod's ACL counts if it can read the group.
	bob := newKey(t)
	s.SignUp(t, "bob", bob)
	s.do(byKey(bob), putTurtle("/bob/private/.acl", rule("acl:agentGroup </alice/public/team#team>, </alice/apps/hidden#team>", "acl:Read"))).Want(http.StatusNoContent)
	inPublic, _ := s.script(s.safe, "public")
	refused(inPublic, putTurtle("/alice/public/team", joins))
	s.do(inPublic, putTurtle("/alice/public/unnamed", joins)).Want(http.StatusCreated)
	s.do(app, putTurtle("/alice/apps/hidden", joins)).Want(http.StatusCreated)
	s.do(byKey(own), request{URL: "/bob/private/"}).Want(http.StatusForbidden)
}
