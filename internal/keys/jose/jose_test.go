package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func newKeys() []crypto.Signer {
	_, edwards, _ := ed25519.GenerateKey(nil)
	return []crypto.Signer{
		testkit.Must(secp256k1.GeneratePrivateKey()).ToECDSA(), edwards, testkit.Must(rsa.GenerateKey(rand.Reader, 2048)),
		testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), testkit.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
	}
}

func encode(parts ...string) string {
	for i, part := range parts {
		parts[i] = base64url.EncodeToString([]byte(part))
	}
	return strings.Join(parts, ".")
}

func TestATokenVerifiesOnlyWithItsOwnKey(t *testing.T) {
	keys, strangers := newKeys(), newKeys()
	for i, key := range keys {
		token := testkit.Must(Parse(testkit.Must(Sign(key, Header{}, Claims{Subject: "me"}))))
		testkit.WantError(t, token.Verify(testkit.Must(ParseJWK(EncodeJWK(key.Public())))), "")
		for j, stranger := range strangers {
			testkit.WantError(t, token.Verify(stranger.Public()), map[bool]string{true: "signature", false: "the key is for"}[i == j])
		}
		token.signed = append(token.signed, 'A')
		testkit.WantError(t, token.Verify(key.Public()), "signature")
	}
}

func TestES256KEmitsLowSAndAcceptsHighS(t *testing.T) {
	key, order := testkit.Must(secp256k1.GeneratePrivateKey()).ToECDSA(), curveK256.Params().N
	for range 16 {
		token := testkit.Must(Parse(testkit.Must(Sign(key, Header{}, Claims{}))))
		s := new(big.Int).SetBytes(token.signature[32:])
		high := new(big.Int).Sub(order, s)
		if s.Cmp(high) > 0 {
			t.Fatal("the signature has a high S")
		}
		high.FillBytes(token.signature[32:])
		testkit.WantError(t, token.Verify(key.Public()), "")
	}
}

func TestParseRefuses(t *testing.T) {
	const header = `{"alg":"ES256"}`
	for token, want := range map[string]string{
		encode(`{"alg":"none"}`, `{}`, ``):                  "not one of",
		encode(`{"alg":"HS256"}`, `{}`, `x`):                "not one of",
		encode(`{"ALG":"ES256"}`, `{}`, `x`):                "not one of",
		encode(`{"alg":"ES256","crit":["b64"]}`, `{}`, `x`): "crit",
		encode(header, `{"exp":"1999999999"}`, `x`):         `"exp" has a value of the wrong type`,
		encode(header, `{"aud":[1]}`, `x`):                  `"aud" has a value of the wrong type`,
		encode(header, `null`, `x`):                         "not a JSON object",
		encode(header, `{}`):                                "three parts",
		encode(header, `{}`, `x`) + "!":                     "base64url",
		encode(header, strings.Repeat(" ", maxToken), `x`):  "over",
	} {
		_, err := Parse(token)
		testkit.WantError(t, err, want)
	}
}

func TestATokenHasOneSpelling(t *testing.T) {
	token := testkit.Must(Sign(newKeys()[1], Header{}, Claims{}))
	last := len(token) - 1
	// Of the last digit of 64 bytes, four bits are unused.
	for _, other := range []string{token + "\n", token[:last] + "\r" + token[last:], token[:last] + string(token[last]+1), token + "==", "\n" + token} {
		_, err := Parse(other)
		testkit.WantError(t, err, "base64url")
	}
	for _, parts := range [][]string{{`{"alg":"ES256","kid":"` + "\xff" + `"}`, `{}`, `x`}, {`{"alg":"ES256"}`, `{"sub":"` + "\xff" + `"}`, `x`}} {
		_, err := Parse(encode(parts...))
		testkit.WantError(t, err, "UTF-8")
	}
}

// The key and its thumbprint are those of the examples in RFC 9449.
func TestThumbprint(t *testing.T) {
	key := testkit.Must(ParseJWK([]byte(`{"kty": "EC", "alg": "ES256", "x": "l8tFrhx-34tV3hRICRDY9zCkDlpBhF42UQUfWVAWBFs",
		"y": "9VE4jf_Ok_o64zbTTlcuNJajHmt6v9TDVrU0CdvGRDA", "crv": "P-256"}`)))
	if got := Thumbprint(key); got != "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I" {
		t.Errorf("got %s", got)
	}
}

func TestNoPrivateMemberIsTaken(t *testing.T) {
	public := EncodeJWK(newKeys()[2].Public())
	for name := range strings.FieldsSeq("d p q dp dq qi oth") {
		_, err := ParseJWK(fmt.Appendf(nil, `{%q: "AQ", %s`, name, public[1:]))
		testkit.WantError(t, err, "secret")
	}
}

func TestAPublishedKeyIsOnlyForWhatItSays(t *testing.T) {
	keys := newKeys()
	koblitz, edwards, modular := keys[0].Public(), keys[1].Public(), keys[2].Public()
	for _, c := range []struct {
		key       crypto.PublicKey
		jwk       string
		algorithm Algorithm
		want      string
	}{
		{koblitz, `{}`, ES256K, ""},
		{koblitz, `{"use": "sig", "key_ops": ["sign", "verify"], "alg": "ES256K", "USE": "enc"}`, ES256K, ""},
		{edwards, `{"alg": "Ed25519"}`, EdDSA, ""},
		{modular, `{}`, PS256, ""},
		{modular, `{"alg": "PS256"}`, PS256, ""},
		{modular, `{"alg": "PS256"}`, RS256, "the key is for PS256"},
		{modular, `{"alg": "RS256"}`, PS256, "the key is for RS256"},
		{modular, `{"alg": "RSA-OAEP"}`, RS256, `"alg"`},
		{koblitz, `{"alg": "ES256"}`, ES256K, `"alg"`},
		{koblitz, `{"use": "enc"}`, ES256K, `"use"`},
		{koblitz, `{"use": "other"}`, ES256K, `"use"`},
		{koblitz, `{"key_ops": ["deriveKey"]}`, ES256K, `"key_ops"`},
		{koblitz, `{"key_ops": []}`, ES256K, `"key_ops"`},
		{koblitz, `{"key_ops": "verify"}`, ES256K, "wrong type"},
	} {
		purpose, err := ReadPurpose([]byte(c.jwk), c.key)
		if err == nil {
			err = purpose.Allows(c.algorithm)
		}
		testkit.WantError(t, err, c.want)
	}
}

func TestCheckTime(t *testing.T) {
	for claims, want := range map[string]string{
		`{"iat":900,"exp":941}`:             "",
		`{"iat":1060.5,"exp":1e300}`:        "",
		`{"iat":900,"exp":940}`:             "expired",
		`{"iat":900,"exp":-1e300}`:          "expired",
		`{"iat":1061,"exp":2000}`:           "not valid before",
		`{"iat":900,"nbf":1061,"exp":2000}`: "not valid before",
		`{"iat":900}`:                       "needs",
		`{"iat":900,"EXP":2000,"exp":null}`: "needs",
	} {
		token := testkit.Must(Parse(encode(`{"alg":"ES256"}`, claims, "x")))
		testkit.WantError(t, token.Claims.CheckTime(time.Unix(1000, 0)), want)
	}
}

func TestParseJWKRefuses(t *testing.T) {
	one := encode(strings.Repeat("\x01", 32))
	for jwk, want := range map[string]string{
		fmt.Sprintf(`{"kty":"EC","crv":"secp256k1","x":%q,"y":%q}`, one, one):  "not a point",
		fmt.Sprintf(`{"kty":"EC","crv":"P-256","x":%q,"y":%q}`, one, one):      "not a point",
		fmt.Sprintf(`{"kty":"EC","crv":"secp256k1","x":%q}`, one):              "32 bytes",
		fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","x":%q,"d":%q}`, one, one):   "secret",
		fmt.Sprintf(`{"kty":"OKP","crv":"X25519","x":%q}`, one):                "not a secp256k1",
		fmt.Sprintf(`{"kty":"RSA","n":%q,"e":"AQAB"}`, one):                    "bits",
		fmt.Sprintf(`{"kty":"RSA","n":%q,"e":"AQ"}`, strings.Repeat("_", 344)): "exponent",
		`{"kty":"oct","k":"c2VjcmV0"}`:                                         "secret",
		`{"kty":"OKP","crv":"Ed25519","x":"AA"}`:                               "32 bytes",
	} {
		_, err := ParseJWK([]byte(jwk))
		testkit.WantError(t, err, want)
	}
}

func FuzzForgedTokenNeverVerifies(f *testing.F) {
	keys := newKeys()
	f.Add(`{"alg":"ES256K"}`, `{"aud":"a","iat":1}`, strings.Repeat("\x00", 64), string(EncodeJWK(keys[0].Public())))
	f.Add(`{"alg":"RS256"}`, `{"cnf":{"jkt":""}}`, "", string(EncodeJWK(keys[2].Public())))
	f.Fuzz(func(t *testing.T, header, claims, signature, jwk string) {
		if key, err := ParseJWK([]byte(jwk)); err == nil {
			if _, err := ParseJWK(EncodeJWK(key)); err != nil {
				t.Errorf("what was encoded does not parse: %v", err)
			}
		}
		token, err := Parse(encode(header, claims, signature))
		for _, key := range keys {
			if err == nil && token.Verify(key.Public()) == nil {
				t.Error("it verifies")
			}
		}
	})
}
