package webid

import (
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// vouchers are those, besides its keys, that a profile lets speak for it.
type vouchers struct {
	issuers, providers []string
	// certificates holds digests, since a modulus may be of any length.
	certificates [][sha256.Size]byte
}

func readVouchers(g *rdf.Graph, subject rdf.Term) (v vouchers) {
	v.issuers = addIssuers(nil, oidcIssuer.of(g, subject))
	for _, entry := range first(service.of(g, subject)) {
		if slices.Contains(rdfType.of(g, entry), openIDProvider) {
			v.providers = addIssuers(v.providers, serviceEndpoint.of(g, entry))
		}
	}
	for _, key := range first(certKey.of(g, subject)) {
		moduli, exponents := certModulus.of(g, key), certExponent.of(g, key)
		if len(moduli) != 1 || len(exponents) != 1 {
			continue
		}
		if n, ok := new(big.Int).SetString(strings.Join(strings.Fields(moduli[0].Value), ""), 16); ok {
			v.certificates = append(v.certificates, rsaDigest(n, strings.TrimSpace(exponents[0].Value)))
		}
	}
	return v
}

func first(terms []rdf.Term) []rdf.Term { return terms[:min(len(terms), maxEntries)] }

// addIssuers drops a final slash, on which profiles and tokens often disagree.
func addIssuers(list []string, values []rdf.Term) []string {
	for _, value := range values {
		if len(list) < maxEntries && len(value.Value) <= maxIRI {
			list = append(list, strings.Clone(strings.TrimSuffix(value.Value, "/")))
		}
	}
	return list
}

func rsaDigest(modulus *big.Int, exponent string) [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%x %s", modulus, exponent))
}

// NamesIssuer reports whether issuer is a solid:oidcIssuer of the WebID.
func (p *Profile) NamesIssuer(issuer string) bool {
	return slices.Contains(p.issuers, strings.TrimSuffix(issuer, "/"))
}

// NamesProvider reports whether the WebID has an lws:OpenIdProvider service at issuer.
func (p *Profile) NamesProvider(issuer string) bool {
	return slices.Contains(p.providers, strings.TrimSuffix(issuer, "/"))
}

// HasCertificateKey reports whether key is a cert:key of the WebID (WebID-TLS).
func (p *Profile) HasCertificateKey(key *rsa.PublicKey) bool {
	return slices.Contains(p.certificates, rsaDigest(key.N, fmt.Sprint(key.E)))
}
