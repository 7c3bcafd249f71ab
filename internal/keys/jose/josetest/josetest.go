// Package josetest makes DPoP keys and proofs for tests.
package josetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// Holder has a P-256 key, as an app that uses DPoP does.
type Holder struct{ Key *ecdsa.PrivateKey }

// NewHolder makes a random key.
func NewHolder() Holder { return Holder{testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))} }

// Proof returns a DPoP proof for a request made now, after any changes.
func (h Holder) Proof(method, url string, changes ...func(*jose.Header, *jose.Claims)) string {
	header := jose.Header{Type: "dpop+jwt", JWK: jose.EncodeJWK(h.Key.Public())}
	claims := jose.Claims{Method: method, URL: url, ID: rand.Text(), IssuedAt: jose.DateOf(time.Now())}
	for _, change := range changes {
		change(&header, &claims)
	}
	return testkit.Must(jose.Sign(h.Key, header, claims))
}
