package pod_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const card = "profile/card"

// keyTriples is Turtle that lets u's key authenticate as <#me>.
func (u user) keyTriples() string {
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
		s.bob.keyTriples(),
		"<#me> owl:sameAs <" + s.bob.key.DID() + ">.",
		"<#me> <" + ns.Schema + "sameAs> <" + s.bob.key.DID() + ">.",
		"<#me> solid:oidcIssuer <https://evil.example>.",
		"<#me> <" + ns.Sec + "controller> <https://evil.example/#me>.",
	} {
		s.bob.patch(card, "solid:inserts { "+triples+" }").WantProblem(403, "access-denied", "control")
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
	s.bob.patch(card, "solid:inserts { "+s.bob.keyTriples()+" }").Want(204)
	s.bob.get("private/").Want(200)
}

func TestAContextCannotHideAKeyFromTheGuard(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("profile/", s.bob.agent(), "Read Write")
	for _, stored := range []string{jsonLD, turtle} {
		s.alice.put(card, stored, s.alice.get(card, "Accept: "+stored).Body).Want(204)
		var served map[string]json.RawMessage
		s.bob.get(card, "Accept: "+jsonLD).Decode(&served)
		honest := string(testkit.Must(json.Marshal(served)))

		// To RDF the issuer stays as it is. To a JSON parser it is another.
		served[ns.Solid+"oidcIssuer"] = []byte(`{"@id": ` + string(served["oidcIssuer"]) + `}`)
		served["oidcIssuer"] = []byte(`"https://evil.example"`)
		served["@context"] = []byte(strings.TrimSuffix(strings.TrimSpace(string(served["@context"])), "]") + `, {"oidcIssuer": null}]`)
		s.bob.put(card, jsonLD, string(testkit.Must(json.Marshal(served)))).WantProblem(403, "access-denied", "control")

		s.bob.put(card, jsonLD, strings.Replace(honest, "{", `{"@graph": [{"id": "#me", "oidcIssuer": "https://evil.example"}],`, 1)).WantProblem(422, "profile-named-graph")
		s.bob.put(card, jsonLD, strings.Replace(honest, "{", `{"`+ns.FOAF+`nick": "Al",`, 1)).Want(204)
	}
}

func TestAContextCannotHideAnExpiryFromOtherReaders(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("profile/", s.bob.agent(), "Read Write")
	const mapped = `"expires": "sec:expiration", "note": "sec:expiration"`
	profile := func(terms, expiry string) string {
		return `{"@context": {"sec": "` + ns.Sec + `", "authentication": "sec:authenticationMethod", ` + terms + `},
			"@id": "#me", "` + ns.Solid + `oidcIssuer": {"@id": "https://idp.example"}, "authentication": [
			{"@id": "#a", "@type": "sec:Multikey", "sec:controller": {"@id": "#me"}, "sec:publicKeyMultibase": "fe70102` + s.alice.key.Hex() + `"},
			{"@id": "#b", "@type": "sec:Multikey", "sec:controller": {"@id": "#me"}, "sec:publicKeyMultibase": "fe70102` + s.bob.key.Hex() + `",
			"` + expiry + `": {"@value": "2020-01-01T00:00:00Z", "@type": "` + ns.XSD + `dateTime"}}]}`
	}
	withTerm, withoutTerm := profile(mapped, "expires"), profile(`"note": "sec:expiration"`, "expires")
	s.alice.put(card, jsonLD, withTerm).Want(204)
	s.bob.put(card, jsonLD, withTerm).Want(204)
	// A reader of the Turtle would miss the expiry.
	s.bob.put(card, jsonLD, withoutTerm).WantProblem(403, "access-denied", "control")
	// A reader of plain JSON would miss it.
	s.alice.put(card, jsonLD, withoutTerm).Want(204)
	s.bob.put(card, jsonLD, profile(mapped, "note")).WantProblem(403, "access-denied", "control")
}

func TestAWebIDThatOnlyOtherFormatsShowIsGuarded(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("public/", s.bob.agent()+"; "+everyone, "Read Write")
	profile := func(issuer string) string {
		return `{"@id": "#me", "id": "x", "` + ns.Solid + `oidcIssuer": {"@id": "` + issuer + `"}}`
	}
	s.alice.put("public/bot", jsonLD, profile("https://idp.example")).Want(201)
	s.bob.put("public/bot", jsonLD, profile("https://idp.example")).Want(204)
	s.bob.put("public/bot", jsonLD, profile("https://other.example")).WantProblem(403, "access-denied", "control")
}

func TestAProfileInAnotherShapeCanBePatchedWithoutControl(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("profile/", s.bob.agent(), "Read Write")
	var expanded strings.Builder
	testkit.WantError(t, rdf.Write(&expanded, s.alice.graph(card, turtle), rdf.JSONLD, s.url(card)), "")
	s.alice.put(card, jsonLD, expanded.String()).Want(204)
	s.bob.patch(card, "solid:inserts { "+s.bob.keyTriples()+" }").WantProblem(403, "access-denied", "control")
	s.bob.patch(card, `solid:inserts { <#me> foaf:nick "Al" }`).Want(204)
}

func TestAWebIDInAnyPublicDocumentIsGuarded(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("bots/", "acl:agentClass foaf:Agent", "Read Write")
	issuer := prefixes + "<#me> solid:oidcIssuer <https://idp.example>."
	for name, profile := range map[string][2]string{
		"bots/key":    {turtle, s.alice.keyTriples()},
		"bots/issuer": {turtle, issuer},
		"bots/link":   {turtle, prefixes + "<#me> owl:sameAs <" + s.alice.key.DID() + ">."},
		"bots/json":   {"application/json", `{"id": "#me", "oidcIssuer": "https://idp.example"}`},
		"bots/page":   {"text/html", `<script type="application/ld+json">{"id": "#me", "oidcIssuer": "https://idp.example"}</script>`},
	} {
		s.alice.put(name, profile[0], profile[1]).Want(201)
		s.bob.put(name, turtle, issuer+s.bob.keyTriples()).WantProblem(403, "access-denied", "control")
		s.bob.put(name, plain, "").WantProblem(403, "access-denied", "control")
		s.anon.delete(name).WantProblem(401, "sign-in-required", "control")
		s.bob.put(name, profile[0], profile[1]+" ").Want(204)
	}
	s.bob.patch("bots/issuer", "solid:inserts { "+s.bob.keyTriples()+" }").WantProblem(403, "access-denied", "control")
	s.bob.patch("bots/issuer", `solid:inserts { <#me> foaf:nick "Bot" }`).Want(204)
	s.alice.delete("bots/issuer").Want(204)

	// A document that lets nobody authenticate needs no Control.
	s.bob.put("bots/data", turtle, prefixes+"<#a> owl:sameAs <https://a.example/>. <https://b.example/#me> solid:oidcIssuer <https://idp.example>.").Want(201)
	s.bob.put("bots/data", turtle, "").Want(204)
}

func TestTheLastSignInMethodIsNotDroppedByAccident(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	keyless, current := prefixes+`<#me> foaf:name "Alice".`, s.alice.get(card).Body
	s.alice.put(card, turtle, keyless).WantProblem(409, "last-sign-in-method")
	s.alice.wantBody(card, current)

	// A key that is merely listed opens the pod, but does not sign in.
	s.alice.put(card, turtle, keyless+s.bob.keyTriples()).WantProblem(409, "last-sign-in-method")
	s.alice.do(http.MethodPost, "/.account/api/password", "", `{"email": "a@example.org", "newPassword": "secret"}`).Want(204)
	s.alice.put(card, turtle, keyless+s.bob.keyTriples()).Want(204)
	s.bob.put(card, turtle, keyless).Want(204)
}

func TestAKeyCountsFromTheNextRequestAndNoLonger(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for range 3 {
		s.bob.get("private/").Want(403)
		s.alice.patch(card, "solid:inserts { "+s.bob.keyTriples()+" }").Want(204)
		s.bob.get("private/").Want(200)
		s.alice.patch(card, "solid:deletes { "+s.bob.keyTriples()+" }").Want(204)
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
	s.alice.put(card, jsonLD, `{"@context": "https://evil.example/context", "@id": "#me"}`).WantProblem(400, "bad-rdf", "context")
	s.alice.put(card, turtle, "").WantProblem(422, "profile-without-webid", s.webID)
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
