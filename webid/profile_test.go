package webid_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const me = webid.ID("https://example.org/card#me")

var (
	now = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	// The point of the secret 6 has an odd y.
	point = secp256k1.PrivKeyFromBytes([]byte{6}).PubKey()
	key   = [32]byte(point.SerializeCompressed()[1:])
	fill  = strings.NewReplacer(
		"$ME", string(me), "$HEX", fmt.Sprintf("%x", key), "$JWK", string(jose.EncodeJWK(point.ToECDSA())),
		"$MULTIKEY", fmt.Sprintf(`"type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102%x"`, key),
		"$PREFIXES", "@prefix sec: <https://w3id.org/security#>. @prefix owl: <http://www.w3.org/2002/07/owl#>.",
	).Replace
)

func parse(t testing.TB, mediaType, body string) *webid.Profile {
	t.Helper()
	profile, err := webid.Parse(me, mediaType, []byte(fill(body)))
	if err != nil {
		t.Fatalf("%v\n%s", err, body)
	}
	return profile
}

// cid is a plain CID document with those members.
func cid(t testing.TB, members string) *webid.Profile {
	t.Helper()
	return parse(t, "application/json", `{"id": "$ME", `+members+`}`)
}

const jsonld = `{"@context": ["https://www.w3.org/ns/cid/v1", "https://unknown.example/context"], "id": "#me",
	"sameAs": "did:nostr:$HEX",
	"verificationMethod": [{"id": "#k", $MULTIKEY}], "authentication": ["#k"]}`

var forms = map[string][2]string{
	"JSON-LD": {"application/ld+json; charset=utf-8", jsonld},
	"plain CID JSON, embedded odd JWK, with a BOM": {"Application/JSON", "\ufeff" + `{"id": "$ME", "https://schema.org/sameAs": "did:nostr:$HEX",
		"authentication": {"id": "#k", "type": "JsonWebKey", "controller": "$ME", "publicKeyJwk": $JWK}}`},
	"inline vocabulary, both kinds of material": {"application/ld+json", `{"@context": {
		"cid": "https://www.w3.org/ns/cid/v1#", "owl": "http://www.w3.org/2002/07/owl#",
		"controller": {"@id": "cid:controller", "@type": "@id"}, "verificationMethod": {"@id": "cid:verificationMethod", "@container": "@set"},
		"authentication": {"@id": "cid:authentication", "@type": "@id"}, "publicKeyJwk": {"@id": "cid:publicKeyJwk", "@type": "@json"},
		"publicKeyMultibase": "cid:publicKeyMultibase"},
		"@id": "$ME", "owl:sameAs": "did:nostr:$HEX", "authentication": "#k", "verificationMethod": [{"id": "#k", $MULTIKEY, "publicKeyJwk": $JWK}]}`},
	"Turtle, odd Multikey": {"text/turtle", `$PREFIXES <#me> owl:sameAs <did:nostr:$HEX>; sec:authenticationMethod <#k>.
		<#k> a sec:Multikey; sec:controller <#me>; sec:publicKeyMultibase "fe70103$HEX".`},
	"HTML": {"text/html", `<!-- <script type="application/ld+json">junk</script> --><script>let a</script>
		<SCRIPT TYPE="application/ld+json">{"@id": "#other"}</SCRIPT><script type='application/ld+json'>` + jsonld + `</script>`},
}

func TestEveryFormGivesTheSameVerdict(t *testing.T) {
	for name, form := range forms {
		t.Run(name, func(t *testing.T) {
			profile := parse(t, form[0], form[1])
			testkit.WantError(t, profile.Declares(key, now), "")
			testkit.WantError(t, profile.Declares([32]byte{1}, now), "does not list")
			if !profile.SameAs(key) || profile.SameAs([32]byte{1}) || len(profile.NostrKeys()) != 1 {
				t.Errorf("sameAs is %v, and the keys are %x", profile.SameAs(key), profile.NostrKeys())
			}
			for _, kid := range []string{"k", "#k", me.Document() + "#k"} {
				public, err := profile.AuthenticationKey(kid, "ES256K", now)
				if x, _ := jose.NostrKey(public); x != key {
					t.Errorf("kid %s: got %x, %v", kid, x, err)
				}
			}
		})
	}
}

func TestKeysThatProveNothing(t *testing.T) {
	for members, want := range map[string]string{
		`"verificationMethod": {"id": "#k", $MULTIKEY}`:                                                                                                                  "not listed under authentication",
		`"assertionMethod": {"id": "#k", $MULTIKEY}`:                                                                                                                     "does not list",
		`"authentication": {"id": "#k", $MULTIKEY, "revoked": "2026-01-01T00:00:00Z"}`:                                                                                   "revoked",
		`"authentication": {"id": "#k", $MULTIKEY, "revoked": "yesterday"}`:                                                                                              "revoked",
		`"authentication": {"id": "#k", $MULTIKEY, "expires": "2026-01-01T01:00:00+01:00"}`:                                                                              "expired",
		`"authentication": {"id": "#k", $MULTIKEY, "expires": "2026-01-01T00:00:01Z"}`:                                                                                   "",
		`"authentication": {"id": "#k", "type": "JsonWebKey", "publicKeyJwk": $JWK}`:                                                                                     "controller",
		`"controller": "https://b.example/#me", "authentication": {"id": "#k", "type": "JsonWebKey", "publicKeyJwk": $JWK, "controller": "https://b.example/#me"}`:       "controller",
		`"authentication": {"id": "#k", "type": "JsonWebKey", "publicKeyJwk": $JWK, "controller": ["#me", "#other"]}`:                                                    "controller",
		`"authentication": {"id": "#k", $MULTIKEY}, "verificationMethod": {"id": "#old", "type": "JsonWebKey", "publicKeyJwk": $JWK, "revoked": "2020-01-01T00:00:00Z"}`: "revoked",
		`"authentication": {"id": "#k", $MULTIKEY}, "verificationMethod": {"id": "#old", $MULTIKEY, "expires": "2020-01-01T00:00:00Z"}`:                                  "",
		`"@included": {"id": "#other", "authentication": {"id": "#k", $MULTIKEY}}, "controller": "#me"`:                                                                  "does not list",
	} {
		profile := cid(t, members)
		testkit.WantError(t, profile.Declares(key, now), want)
		_, err := profile.AuthenticationKey("#k", "ES256K", now)
		testkit.WantError(t, err, want)
	}
	testkit.WantError(t, cid(t, `"authentication": {$MULTIKEY}`).Declares(key, now), "give it an id")
	testkit.WantError(t, cid(t, `"authentication": {"id": "https://example.org/other#k", $MULTIKEY}`).Declares(key, now), "another document")
}

func TestARevocationCountsThoughTheContextLacksTheTerm(t *testing.T) {
	form := forms["inline vocabulary, both kinds of material"]
	profile := parse(t, form[0], strings.Replace(form[1], "$MULTIKEY", `$MULTIKEY, "revoked": "2020-01-01T00:00:00Z"`, 1))
	testkit.WantError(t, profile.Declares(key, now), "revoked")
	testkit.WantError(t, profile.Withdrawn(key, now), "revoked")
}

func TestOnlyTheVerySubjectCounts(t *testing.T) {
	profile := parse(t, "application/ld+json", strings.Replace(jsonld, `"id": "#me"`, `"id": "https://example.org/other#me"`, 1))
	testkit.WantError(t, profile.Err(), "says nothing of")
	if profile.SameAs(key) || profile.Declares(key, now) == nil {
		t.Error("another subject's key was taken")
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for form, want := range map[[2]string]string{
		{"image/png", "x"}: "served as", {"text/html", "<p>"}: "no <script", {"text/turtle", "<a> <b>"}: "line 1",
		{"text/html", `<script type="application/ld+json">{</script>`}: "script 1",
	} {
		_, err := webid.Parse(me, form[0], []byte(form[1]))
		testkit.WantError(t, err, want)
	}
}

func TestSameIdentity(t *testing.T) {
	base := forms["Turtle, odd Multikey"][1]
	for added, same := range map[string]bool{
		`<#me> <http://xmlns.com/foaf/0.1/name> "New".`:                             true,
		`<#other> owl:sameAs <did:example:1>.`:                                      true,
		`<#me> owl:sameAs <did:example:1>.`:                                         false,
		`<#me> <http://schema.org/sameAs> <did:example:1>.`:                         false,
		`<#me> sec:controller <#other>.`:                                            false,
		`<#me> <https://www.w3.org/ns/cid/v1#authentication> <#k2>.`:                false,
		`<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <https://b.example/>.`: false,
		`<#me> <http://www.w3.org/ns/auth/cert#key> [].`:                            false,
		`<#me> <https://www.w3.org/ns/did#service> [].`:                             false,
		`<#k> sec:revoked "2020-01-01T00:00:00Z".`:                                  false,
		`<#k> sec:publicKeyMultibase "z6Mk".`:                                       false,
	} {
		if got := parse(t, "text/turtle", base).SameIdentity(parse(t, "text/turtle", base+added)); got != same {
			t.Errorf("%s: SameIdentity is %v", added, got)
		}
	}
}

func TestANewProfileNeedsOnlyAJSONParser(t *testing.T) {
	const didKey = "did:key:zDnaerx9CtbPJ1q36T5Ln5wYt3MQYeGRG5ehnPAmxcf5mDZpv"
	nostrKey := testkit.Must(webid.NostrKey(key))
	other := string(jose.EncodeJWK(secp256k1.PrivKeyFromBytes([]byte{7}).PubKey().ToECDSA()))
	body := testkit.Must(webid.New(webid.Details{ID: me, Name: `"quoted" <b>`, Storage: "https://example.org/", Keys: []webid.Key{
		nostrKey, nostrKey, testkit.Must(webid.ParseKey(didKey)), testkit.Must(webid.ParseKey(other)),
	}}))
	// Through Turtle and back, as after a PUT.
	var turtle strings.Builder
	testkit.WantError(t, rdf.Write(&turtle, testkit.Must(rdf.Reader{}.Parse(t.Context(), body, rdf.JSONLD, me.Document())), rdf.Turtle, me.Document()), "")
	again := testkit.Must(webid.JSONLD(me, testkit.Must(rdf.Reader{}.Parse(t.Context(), []byte(turtle.String()), rdf.Turtle, me.Document()))))

	for _, document := range [][]byte{body, again} {
		var got struct {
			Context                                      []any  `json:"@context"`
			Name                                         string `json:"foaf:name"`
			ID, Controller, SameAs, Storage              string
			Authentication, AssertionMethod, AlsoKnownAs []string
			VerificationMethod                           []struct {
				ID, Type, Controller string
				PublicKeyJwk         struct{ Crv string }
			}
		}
		testkit.WantError(t, json.Unmarshal(document, &got), "")
		if got.Context[0] != "https://www.w3.org/ns/cid/v1" || got.ID != string(me) || got.Controller != string(me) || got.Name != `"quoted" <b>` ||
			got.SameAs != fill("did:nostr:$HEX") || len(got.AlsoKnownAs) != 2 || len(got.Authentication) != 3 || len(got.VerificationMethod) != 3 ||
			fmt.Sprint(got.AssertionMethod) != "[https://example.org/card#did-key-1]" ||
			!strings.Contains(fmt.Sprint(got.VerificationMethod), "{https://example.org/card#key-1 JsonWebKey https://example.org/card#me {secp256k1}}") {
			t.Errorf("the profile is\n%s", document)
		}
		testkit.WantError(t, parse(t, "application/ld+json", string(document)).Declares(key, now), "")
	}
}

func TestParseID(t *testing.T) {
	for _, text := range []string{"", "card#me", "did:nostr:00", "https://", "https://a:b@example.org/", "https://example.org/a b", "https://example.org/>.<", "https://example.org/\xff"} {
		if id, err := webid.ParseID(text); err == nil {
			t.Errorf("%q is taken as %q", text, id)
		}
	}
}

func FuzzAProfileNeverInventsAKey(f *testing.F) {
	for _, form := range forms {
		f.Add(form[0], fill(form[1]))
	}
	stranger := testkit.NewKey(f).Public
	f.Fuzz(func(t *testing.T, mediaType, body string) {
		if profile, err := webid.Parse(me, mediaType, []byte(body)); err == nil && (profile.Declares(stranger, now) == nil || profile.SameAs(stranger)) {
			t.Error("a key that the document never names is proven")
		}
	})
}
