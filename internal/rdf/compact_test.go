package rdf_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

const profileContext = `["https://www.w3.org/ns/cid/v1", {
	"foaf": "http://xmlns.com/foaf/0.1/",
	"alsoKnownAs": {"@id": "https://www.w3.org/ns/activitystreams#alsoKnownAs", "@type": "@id"},
	"oidcIssuer": {"@id": "http://www.w3.org/ns/solid/terms#oidcIssuer", "@type": "@id"}}]`

func compact(g *rdf.Graph) (string, error) {
	text, err := rdf.Compact(g, local("me"), base, json.RawMessage(profileContext))
	return string(text), err
}

func wantCompactRoundTrip(t failer, g *rdf.Graph) {
	t.Helper()
	text, err := compact(g)
	if err != nil {
		t.Fatalf("%v, for:\n%s", err, write(t, g, rdf.Turtle))
	}
	wantGraph(t, parse(t, text, rdf.JSONLD), g)
}

// wantCompact compares as a verifier would, with a JSON parser. In want, "#x" is short for local("x").
func wantCompact(t *testing.T, g *rdf.Graph, want string) string {
	t.Helper()
	text, err := compact(g)
	if err != nil {
		t.Fatal(err)
	}
	var got, wanted any
	want = `{"@context": ` + profileContext + `, "id": "` + base + `#me"` + strings.ReplaceAll(want, `"#`, `"`+base+`#`) + `}`
	if err := json.Unmarshal([]byte(want), &wanted); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(text), &got); err != nil || !reflect.DeepEqual(got, wanted) {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	return text
}

func TestCompactIsAControlledIdentifierDocument(t *testing.T) {
	g := turtle(t, `PREFIX foaf: <http://xmlns.com/foaf/0.1/> PREFIX did: <https://www.w3.org/ns/did#>
		<> foaf:primaryTopic :me .
		:me sec:authenticationMethod :nostr, :passkey ; sec:verificationMethod :nostr ; sec:assertionMethod :passkey ;
			a foaf:Person ; sec:controller :me ; solid:oidcIssuer :idp ; as:alsoKnownAs <did:nostr:ab> ;
			did:service :oidc ; foaf:knows [ foaf:name "Bob" ] .
		:nostr a sec:Multikey ; sec:controller :me ; sec:publicKeyMultibase "fe701"^^sec:multibase ;
			sec:expiration "2030-01-01T00:00:00Z"^^xsd:dateTime .
		:passkey a sec:JsonWebKey ; sec:publicKeyJwk '{"kty":"EC","x":"1"}'^^rdf:JSON .
		:oidc did:serviceEndpoint :idp .
		:idp foaf:name "Issuer" .`)
	text := wantCompact(t, g, `, "type": "foaf:Person", "controller": "#me", "oidcIssuer": "#idp", "alsoKnownAs": ["did:nostr:ab"],
		"verificationMethod": [{"id": "#nostr", "type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe701",
			"expires": "2030-01-01T00:00:00Z"}],
		"authentication": ["#nostr", {"id": "#passkey", "type": "JsonWebKey", "publicKeyJwk": {"kty": "EC", "x": "1"}}],
		"assertionMethod": ["#passkey"],
		"service": [{"id": "#oidc", "serviceEndpoint": "#idp"}],
		"foaf:knows": {"foaf:name": "Bob"},
		"@included": [{"id": "`+base+`", "foaf:primaryTopic": {"id": "#me"}}, {"id": "#idp", "foaf:name": "Issuer"}]`)
	wantGraph(t, parse(t, text, rdf.JSONLD), g)
	if !strings.HasPrefix(text, "{\n  \"@context\": [") {
		t.Errorf("the context is not first:\n%s", text)
	}
}

func TestCompactTypesKeysWrittenAsPlainStrings(t *testing.T) {
	wantCompact(t, turtle(t, `:me sec:verificationMethod :a, :b .
		:a a sec:Multikey ; sec:publicKeyMultibase "fe701" . :b a sec:JsonWebKey ; sec:publicKeyJwk '{ "x": "1", "kty": "EC" }' .`),
		`, "verificationMethod": [{"id": "#a", "type": "Multikey", "publicKeyMultibase": "fe701"},
			{"id": "#b", "type": "JsonWebKey", "publicKeyJwk": {"kty": "EC", "x": "1"}}]`)
}

func TestCompactKeepsAListOnAKey(t *testing.T) {
	wantCompactRoundTrip(t, turtle(t, `:key a sec:Multikey; sec:expiration ("2030"^^xsd:dateTime).`))
}

func TestCompactUnderADocumentsOwnContext(t *testing.T) {
	const context = `{"@base": "x/", "@vocab": "../doc#", "@language": "en", "steps": {"@container": "@list"}}`
	g := turtle(t, `:me :name "Al"@en; :code "a"; :steps ("one"@en).`)
	text, err := rdf.Compact(g, rdf.IRI("#me"), base, json.RawMessage(context))
	if err != nil {
		t.Fatal(err)
	}
	var got struct {
		Name  string
		Steps []string
	}
	if err := json.Unmarshal(text, &got); err != nil || got.Name != "Al" || len(got.Steps) != 1 {
		t.Errorf("%v, in:\n%s", err, text)
	}
	wantGraph(t, parse(t, string(text), rdf.JSONLD), g)

	// json-gold writes the second list over the first.
	_, err = rdf.Compact(turtle(t, `:me :steps ("one"@en), ("two"@en).`), local("me"), base, json.RawMessage(context))
	wantError(t, err, rdf.ErrConflict, "other triples")
}

func TestCompactOfNothingIsTheRoot(t *testing.T) { wantCompact(t, rdf.NewGraph(), "") }

func TestCompactRefusesAnIRIThatWouldReadBackAsAnother(t *testing.T) {
	for _, text := range []string{
		":me <foaf:name> 1.", ":me :p <foaf:name>.", ":me a <foaf:Person>.", `:me :p "1"^^<foaf:x>.`,
		":me <http://xmlns.com/foaf/0.1///x> 1.", `:me :p "1"^^<http://xmlns.com/foaf/0.1///x>.`,
	} {
		_, err := compact(turtle(t, text))
		wantError(t, err, rdf.ErrConflict, "foaf")
	}
}
