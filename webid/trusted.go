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
		if n, e := number(moduli[0], 16), number(exponents[0], 10); n != nil && e != nil {
			v.certificates = append(v.certificates, rsaDigest(n, e))
		}
	}
	return v
}

// maxDigits is ample for any key that TLS takes, and reading takes quadratic time.
const maxDigits = 4096

// number reads a literal by its value, as WebID-TLS asks. It returns nil for none.
func number(literal rdf.Term, base int) *big.Int {
	digits := strings.Join(strings.Fields(literal.Value), "")
	if len(digits) > maxDigits {
		return nil
	}
	n, _ := new(big.Int).SetString(digits, base)
	return n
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

func rsaDigest(modulus, exponent *big.Int) [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%x %x", modulus, exponent))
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
	return slices.Contains(p.certificates, rsaDigest(key.N, big.NewInt(int64(key.E))))
}
