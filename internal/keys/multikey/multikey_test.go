package multikey_test

import (
	"encoding/base64"
	"errors"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/base58"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// examples are keys from the appendix of Controlled Identifiers 1.0.
var examples = map[string]jose.Algorithm{
	"zDnaerx9CtbPJ1q36T5Ln5wYt3MQYeGRG5ehnPAmxcf5mDZpv":                       jose.ES256,
	"z82LkvCwHNreneWpsgPEbV3gu1C6NFJEBg4srfJ5gdxEsMGRJUz2sG9FE42shbn2xkZJh54": jose.ES384,
	"z6Mkf5rGMoatrSj1f4CyvuHBeXJELe9RPdzo2PKGNCKVtZxP":                        jose.EdDSA,
}

func TestEachBaseGivesTheSameKey(t *testing.T) {
	for text, algorithm := range examples {
		key := testkit.Must(multikey.Decode(text))
		other := "u" + base64.RawURLEncoding.EncodeToString(base58.Decode(text[1:]))
		if jose.AlgorithmFor(key) != algorithm || jose.Thumbprint(testkit.Must(multikey.Decode(other))) != jose.Thumbprint(key) {
			t.Errorf("%s is read as %s", text, jose.EncodeJWK(key))
		}
		for _, bad := range []string{other + "\n", other + "=", text + "0", text + "é", "Z" + text[1:]} {
			if _, err := multikey.Decode(bad); !errors.Is(err, multikey.ErrMultibase) {
				t.Errorf("%q: %v", bad, err)
			}
		}
	}
}

func TestWhatIsNoPublicKey(t *testing.T) {
	for text, want := range map[string]error{
		"f8126" + strings.Repeat("01", 32):   multikey.ErrMulticodec, // a secp256k1 secret
		"f8026" + strings.Repeat("01", 32):   multikey.ErrMulticodec, // an Ed25519 secret
		"fed01" + strings.Repeat("01", 31):   multikey.ErrLength,
		"f802402" + strings.Repeat("ff", 32): multikey.ErrPoint,
		"fe70104" + strings.Repeat("01", 32): multikey.ErrPoint,
	} {
		if _, err := multikey.Decode(text); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func FuzzWhatDecodesIsAValidKey(f *testing.F) {
	for text := range examples {
		f.Add(text)
	}
	f.Add(multikey.EncodeNostr(testkit.NewKey(f).Public))
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := multikey.Decode(text); err == nil {
			_, err = jose.ParseJWK(jose.EncodeJWK(key))
			testkit.WantError(t, err, "")
		}
	})
}
