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

// trusted lists the OpenID providers and TLS certificates that a profile trusts to
// authenticate its WebID.
type trusted struct {
	issuers, providers []string
	// certificates holds digests, since a modulus may be of any length.
	certificates [][sha256.Size]byte
}

func readTrusted(g *rdf.Graph, subject rdf.Term) (t trusted) {
	t.issuers = addIssuers(nil, oidcIssuer.of(g, subject))
	for _, entry := range capEntries(service.of(g, subject)) {
		if slices.Contains(rdfType.of(g, entry), openIDProvider) {
			t.providers = addIssuers(t.providers, serviceEndpoint.of(g, entry))
		}
	}
	for _, key := range capEntries(certKey.of(g, subject)) {
		moduli, exponents := certModulus.of(g, key), certExponent.of(g, key)
		if len(moduli) != 1 || len(exponents) != 1 {
			continue
		}
		if n, e := parseNumber(moduli[0], 16), parseNumber(exponents[0], 10); n != nil && e != nil {
			t.certificates = append(t.certificates, rsaDigest(n, e))
		}
	}
	return t
}

// maxDigits bounds a number, because parsing one takes quadratic time. It is ample
// for any key that TLS accepts.
const maxDigits = 4096

// parseNumber reads a literal as a number, because WebID-TLS compares values and not
// spellings. It returns nil if the literal is not a number.
func parseNumber(literal rdf.Term, base int) *big.Int {
	digits := strings.Join(strings.Fields(literal.Value), "")
	if len(digits) > maxDigits {
		return nil
	}
	n, _ := new(big.Int).SetString(digits, base)
	return n
}

func capEntries(terms []rdf.Term) []rdf.Term { return terms[:min(len(terms), maxEntries)] }

// addIssuers appends values to list without their final slash, on which profiles and
// tokens often disagree.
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
