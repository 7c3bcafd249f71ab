package bridge

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"net/http"
)

const maxCertificateWebIDs = 3

// certificateWebIDs returns the claims in the client's certificate. TLS has
// proven that the client holds its key; who signed it does not matter.
func certificateWebIDs(r *http.Request) (ids []string) {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return nil
	}
	for _, uri := range r.TLS.PeerCertificates[0].URIs {
		if (uri.Scheme == "https" || uri.Scheme == "http") && len(ids) < maxCertificateWebIDs {
			ids = append(ids, uri.String())
		}
	}
	return ids
}

func (a *Authenticator) verifyCertificate(r *http.Request) (Agent, error) {
	// A browser sends its certificate by itself, as it would a cookie.
	if origin := r.Header.Get("Origin"); origin != "" && origin != a.options.URL {
		return Agent{}, nil
	}
	key, ok := r.TLS.PeerCertificates[0].PublicKey.(*rsa.PublicKey)
	if !ok || key.N.BitLen() < 2048 {
		return Agent{}, errors.New("WebID-TLS needs an RSA key of 2048 bits or more")
	}
	var refusal error
	for _, id := range certificateWebIDs(r) {
		profile, err := a.profileOf(r.Context(), "subjectAltName", id)
		if refusal = err; err != nil {
			continue
		}
		if profile.HasCertificateKey(key) {
			return NewAgent(id), nil
		}
		refusal = fmt.Errorf("the profile of %s has no cert:key with the certificate's modulus and exponent", id)
	}
	return Agent{}, refusal
}
