package pod_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const card = "profile/card"

// declares is Turtle that lets u's key authenticate as <#me>.
func (u user) declares() string {
	return "<#me> <" + ns.Sec + "authenticationMethod> <#added>. <#added> a <" + ns.Sec + "Multikey>; <" + ns.Sec + "controller> <#me>; " +
		"<" + ns.Sec + `publicKeyMultibase> "fe70102` + u.key.Hex() + `"^^<` + ns.Sec + "multibase>."
}

func TestChangingAnIdentityNeedsControl(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("profile/", s.bob.agent(), "Read Write")
	s.bob.patch(card, `solid:inserts { <#me> foaf:nick "Al" }`).Want(204)
	s.bob.put(card, turtle, s.bob.get(card, "Accept: "+turtle).Body+prefixes+`<#me> foaf:nick "Ali".`).Want(204)
	current := s.alice.get(card).Body

	for _, triples := range []string{
		s.bob.declares(),
		"<#me> owl:sameAs <" + s.bob.key.DID() + ">.",
		"<#me> <" + ns.Schema + "sameAs> <" + s.bob.key.DID() + ">.",
		"<#me> solid:oidcIssuer <https://evil.example>.",
		"<#me> <" + ns.Sec + "controller> <https://evil.example/#me>.",
	} {
		s.bob.patch(card, "solid:inserts { "+triples+" }").Want(403, "control")
		s.bob.do(http.MethodPatch, card, sparql, "PREFIX owl: <"+ns.OWL+"> PREFIX solid: <"+ns.Solid+"> INSERT DATA { "+triples+" }").Want(403)
		s.bob.put(card, turtle, current+prefixes+triples).Want(403)
		s.bob.put("profile/%63ard", turtle, current+prefixes+triples).Want(403)
	}
	s.bob.put(card, turtle, prefixes+`<#me> foaf:name "No keys".`).Want(403)
	s.bob.put(card, "text/html", "<p>").Want(415)
	s.bob.delete(card).Want(405)
	s.alice.wantBody(card, current)
	s.bob.get("private/").Want(403)

	s.share("profile/", s.bob.agent(), "Read Write Control")
	s.bob.patch(card, "solid:inserts { "+s.bob.declares()+" }").Want(204)
	s.bob.get("private/").Want(200)
}

func TestAKeyCountsFromTheNextRequestAndNoLonger(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for range 3 {
		s.bob.get("private/").Want(403)
		s.alice.patch(card, "solid:inserts { "+s.bob.declares()+" }").Want(204)
		s.bob.get("private/").Want(200)
		s.alice.patch(card, "solid:deletes { "+s.bob.declares()+" }").Want(204)
	}
	// The owner is the owner even if nobody may read the profile.
	s.alice.put("profile/.acl", turtle, "").Want(204)
	s.alice.get("private/").Want(200)
}

func TestAProfileThatProvesNothingIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	current := s.alice.get(card).Body
	s.alice.put(card, turtle, "<#me> a").Want(400)
	s.alice.put(card, jsonLD, `{"@context": "https://evil.example/context", "@id": "#me"}`).Want(400, "context")
	s.alice.put(card, turtle, "").Want(422, s.webID)
	s.alice.put(card, jsonLD, strings.ReplaceAll(current, "#me", "#you")).Want(422)
	s.alice.wantBody(card, current)
}

func TestAProfileStaysOneCompactObject(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	check := func(after, issuer string) {
		t.Helper()
		var profile struct {
			Context            []json.RawMessage `json:"@context"`
			ID, Controller     string
			OIDCIssuer         string
			Authentication     []string
			VerificationMethod []struct{ ID, PublicKeyMultibase string }
		}
		r := s.anon.get(card, "Accept: "+jsonLD).Want(200)
		r.Decode(&profile)
		if profile.ID != s.webID || profile.Controller != s.webID || profile.OIDCIssuer != issuer ||
			string(profile.Context[0]) != `"https://www.w3.org/ns/cid/v1"` ||
			len(profile.VerificationMethod) != 1 || len(profile.Authentication) != 1 || profile.Authentication[0] != profile.VerificationMethod[0].ID ||
			!strings.HasSuffix(profile.VerificationMethod[0].PublicKeyMultibase, s.alice.key.Hex()) {
			t.Fatalf("after %s:\n%s", after, r.Body)
		}
	}
	const issuer = "https://idp.example"
	for _, own := range s.anon.graph(card, turtle).Objects(rdf.IRI(s.webID), rdf.IRI(ns.Solid+"oidcIssuer")) {
		s.alice.patch(card, "solid:deletes { <#me> solid:oidcIssuer "+own.String()+" }").Want(204)
	}
	s.alice.patch(card, "solid:inserts { <#me> solid:oidcIssuer <"+issuer+`>; foaf:knows [ foaf:name "B" ]. <> a foaf:PersonalProfileDocument }`).Want(204)
	check("a patch", issuer)
	s.alice.put(card, turtle, s.alice.get(card, "Accept: "+turtle).Body).Want(204)
	check("a PUT of Turtle", issuer)
	s.alice.patch(card, "solid:deletes { <#me> solid:oidcIssuer <"+issuer+"> }").Want(204)
	check("a patch of that", "")

	// As a tool without JSON-LD edits it.
	read := s.alice.get(card, "Accept: "+jsonLD)
	edited := strings.Replace(read.Body, "{", `{"oidcIssuer": "`+issuer+`",`, 1)
	s.alice.put(card, jsonLD, edited, "If-Match: "+read.Header.Get("ETag")).Want(204)
	s.alice.wantBody(card, edited)
	check("a PUT of JSON", issuer)
}
