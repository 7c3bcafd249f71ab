package bridge

import (
	"cmp"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/webid"
)

const maxCertificateWebIDs = 3

// certificateWebIDs returns the WebIDs that the client's certificate claims. TLS has
// proven that the client holds the certificate's key, so its signer does not matter.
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

// causedByAnotherSite reports whether another site's page made the browser send r. A
// browser attaches its certificate unprompted, as it does a cookie, so such a request
// could be forged. Following a link counts as the user's own action.
func (a *Authenticator) causedByAnotherSite(r *http.Request) bool {
	from, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	embedded := (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document"
	return embedded || (from != "" && from != a.options.URL)
}

func (a *Authenticator) verifyCertificate(r *http.Request) (Agent, error) {
	if a.causedByAnotherSite(r) {
		return Agent{}, nil
	}
	key, ok := r.TLS.PeerCertificates[0].PublicKey.(*rsa.PublicKey)
	if !ok || key.N.BitLen() < 2048 {
		return Agent{}, fault.New(fault.Unauthenticated, "key-unusable", "WebID-TLS needs an RSA key of 2048 bits or more")
	}
	var refusal, limitErr error
	for _, id := range certificateWebIDs(r) {
		profile, err := a.profileOf(r.Context(), "subjectAltName", id)
		if errors.As(err, new(serverError)) {
			return Agent{}, err
		}
		if errors.Is(err, fetch.ErrBusy) {
			limitErr = err
		}
		if refusal = err; err != nil {
			continue
		}
		if refusal = checkCertificateKey(profile, key); refusal == nil {
			return a.agentFor(id, basis{trust: byCertificate, certificate: string(x509.MarshalPKCS1PublicKey(key))}), nil
		}
	}
	// A profile that could not be fetched may be the one that lists the key.
	return Agent{}, cmp.Or(limitErr, refusal)
}

func checkCertificateKey(profile *webid.Profile, key *rsa.PublicKey) error {
	if !profile.HasCertificateKey(key) {
		return fault.New(fault.Unauthenticated, "key-not-listed", "the profile of %s has no cert:key with the certificate's modulus and exponent", profile.ID())
	}
	return nil
}
