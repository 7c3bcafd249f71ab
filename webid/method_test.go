package webid_test

import (
	"crypto/rsa"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const validMembers = `"sameAs": "did:nostr:$HEX", "authentication": {"id": "#k", $MULTIKEY}`

// dummyRSAKey has a valid size, but is not a real key.
var dummyRSAKey = &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(0xab), 2040), E: 65537}

// jwkWith is the point's JWK with more members.
func jwkWith(members string) string { return "{" + members + ", " + fill("$JWK")[1:] }

func TestMoreThan100KeysProveNothing(t *testing.T) {
	references := func(n int) (list string) {
		for i := range n {
			list += fmt.Sprintf(`, "#k%d"`, i)
		}
		return list
	}
	for _, c := range []struct {
		authenticating, listed int
		want                   string
	}{{99, 99, ""}, {100, 0, "more than 100"}, {0, 100, "more than 100"}} {
		profile := cid(t, `"authentication": [{"id": "#k", $MULTIKEY}`+references(c.authenticating)+`], "verificationMethod": ["#k"`+references(c.listed)+`]`)
		if testkit.WantError(t, profile.Err(), c.want); (profile.Declares(key, now) == nil) != (c.want == "") {
			t.Errorf("%+v: %v", c, profile.Declares(key, now))
		}
	}
}

func TestAProfileThatShowsASecretProvesNothing(t *testing.T) {
	for _, entry := range []string{
		`$MULTIKEY, "secretKeyMultibase": "f812606"`,
		`"type": "JsonWebKey", "publicKeyJwk": $JWK, "secretKeyJwk": {"d": "Bg"}`,
		`"type": "JsonWebKey", "publicKeyJwk": ` + jwkWith(`"d": "Bg"`),
	} {
		for _, list := range []string{"verificationMethod", "assertionMethod", "keyAgreement"} {
			profile := cid(t, validMembers+`, "`+list+`": {"id": "#leak", `+entry+`}`)
			if testkit.WantError(t, profile.Err(), "with its secret"); profile.Declares(key, now) == nil || profile.SameAs(key) {
				t.Errorf("%s under %s: the key is still proven", entry, list)
			}
		}
	}
}

func TestARevocationCountsUnderEveryUse(t *testing.T) {
	for list := range strings.FieldsSeq("verificationMethod assertionMethod capabilityInvocation capabilityDelegation keyAgreement") {
		profile := cid(t, validMembers+`, "`+list+`": {"id": "#old", $MULTIKEY, "revoked": "2020-01-01T00:00:00Z"}`)
		testkit.WantError(t, profile.Declares(key, now), "revoked")
		testkit.WantError(t, profile.Withdrawn(key, now), "revoked")
		if profile.SameIdentity(cid(t, validMembers)) {
			t.Errorf("an entry under %s is no change of identity", list)
		}
	}
}

func TestAJWKIsOnlyForWhatItSays(t *testing.T) {
	entry := func(jwk string) string {
		return `"authentication": {"id": "#k", "type": "JsonWebKey", "controller": "#me", "publicKeyJwk": ` + jwk
	}
	for members, want := range map[string]string{
		`"alg": "ES256K", "use": "sig", "key_ops": ["verify"]`: "", `"use": "enc"`: `"use"`, `"key_ops": ["deriveBits"]`: `"key_ops"`, `"alg": "ECDH-ES"`: `"alg"`,
	} {
		jwk := jwkWith(members)
		testkit.WantError(t, cid(t, entry(jwk)+"}").Declares(key, now), want)
		testkit.WantError(t, cid(t, entry(jwk)+`, "revoked": "2020-01-01T00:00:00Z"}`).Withdrawn(key, now), "revoked")
		_, err := webid.ParseKey(jwk)
		testkit.WantError(t, err, want)
	}
	profile := cid(t, entry(`{"alg": "PS256", `+string(jose.EncodeJWK(dummyRSAKey)[1:]))+"}")
	for alg, want := range map[string]string{"PS256": "", "RS256": "the key is for PS256"} {
		_, err := profile.AuthenticationKey("k", alg, now)
		testkit.WantError(t, err, want)
	}
}

func TestPlainJSONHasTheTypesOfTheCIDContext(t *testing.T) {
	g := testkit.Must(webid.ParseGraph(me, "application/json", []byte(fill(`{"id": "$ME", `+validMembers+`}`))))
	if !g.Has(rdf.Triple{S: rdf.IRI(me.Document() + "#k"), P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.Sec + "Multikey")}) {
		t.Errorf("the key is %v", g.About(rdf.IRI(me.Document()+"#k")))
	}
}

func TestACertificateKeyIsComparedByValue(t *testing.T) {
	for exponent, want := range map[string]bool{`65537`: true, `+65537`: true, `" 065537 "`: true, `3`: false, `-65537`: false, `"x"`: false} {
		profile := parse(t, "text/turtle", fmt.Sprintf(`@prefix : <%s>. <#me> :key [:modulus " 00%X "; :exponent %s].`, ns.Cert, dummyRSAKey.N, exponent))
		if profile.HasCertificateKey(dummyRSAKey) != want {
			t.Errorf("the exponent %s: want %v", exponent, want)
		}
	}
}

func TestARedirectKeepsTheSubjectAndItsKeys(t *testing.T) {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/card.json" {
			http.Redirect(w, r, "/card.json", http.StatusSeeOther)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `[{"id": "#me", "controller": "#me"}, {"id": "/card#me", "authentication":
			{"id": "/card#k", "type": "Multikey", "controller": "/card#me", "publicKeyMultibase": "fe70102%x"}}]`, key)
	}))
	defer host.Close()
	loader := webid.NewLoader(webid.LoaderOptions{Fetcher: fetch.New(fetch.Options{Loopback: true})})
	for path, want := range map[string]string{"/card#me": "", "/other#me": "says nothing of"} {
		_, err := testkit.Must(loader.Load(t.Context(), webid.ID(host.URL+path))).AuthenticationKey("k", "ES256K", now)
		testkit.WantError(t, err, want)
	}
}
