package bridge_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"net/http"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/base58"
	"github.com/decred/dcrd/dcrec/secp256k1/v4"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func didKeys() map[string]crypto.Signer {
	did := func(codec string, key []byte) string {
		return "did:key:z" + base58.Encode(slices.Concat([]byte(codec), key))
	}
	public, edwards, _ := ed25519.GenerateKey(nil)
	koblitz := testkit.Must(secp256k1.GeneratePrivateKey())
	keys := map[string]crypto.Signer{did("\xed\x01", public): edwards, did("\xe7\x01", koblitz.PubKey().SerializeCompressed()): koblitz.ToECDSA()}
	for codec, curve := range map[string]elliptic.Curve{"\x80\x24": elliptic.P256(), "\x81\x24": elliptic.P384()} {
		key := testkit.Must(ecdsa.GenerateKey(curve, rand.Reader))
		point := testkit.Must(key.PublicKey.Bytes())
		point[0] = 2 + point[len(point)-1]%2
		keys[did(codec, point[:1+len(point)/2])] = key
	}
	return keys
}

func TestDIDKeyTokens(t *testing.T) {
	w := newFixture(t)
	sign := func(did string, key crypto.Signer) string {
		now := jose.DateOf(w.now)
		claims := jose.Claims{Subject: did, Issuer: did, ClientID: did, Audience: jose.Audience{server}, IssuedAt: now, Expires: now + 60}
		return "Bearer " + testkit.Must(jose.Sign(key, jose.Header{Type: "JWT"}, claims))
	}
	for did, key := range didKeys() {
		agent, err := w.send(http.MethodGet, "", sign(did, key))
		w.wantIDs(agent, err, did)
		for _, stranger := range didKeys() {
			_, err = w.send(http.MethodGet, "", sign(did, stranger))
			w.wantRefusal(err, "")
		}
		_, err = w.send(http.MethodGet, "", sign(did[:len(did)-2], key))
		w.wantRefusal(err, "did:key")
	}
	_, err := w.send(http.MethodGet, "", sign("did:key:fe70102"+w.key.Hex(), w.key.ECDSA()))
	w.wantRefusal(err, "base58")
}
