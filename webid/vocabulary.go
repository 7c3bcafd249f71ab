package webid

import (
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const (
	cidContext = "https://www.w3.org/ns/cid/v1"
	didNostr   = "did:nostr:"
)

// property lists the alternative IRIs of one property. All are read, and the first is
// the one that is written.
type property []rdf.Term

// cidTerm returns a property of the CID context. Besides the real IRI, it has the
// different one that JavaScriptSolidServer's inline context gives the term.
func cidTerm(term, iri string) property {
	return property{rdf.IRI(iri), rdf.IRI(cidContext + "#" + term)}
}

var (
	verificationMethod = cidTerm("verificationMethod", ns.Sec+"verificationMethod")
	authentication     = cidTerm("authentication", ns.Sec+"authenticationMethod")
	assertionMethod    = cidTerm("assertionMethod", ns.Sec+"assertionMethod")
	controller         = cidTerm("controller", ns.Sec+"controller")
	publicKeyMultibase = cidTerm("publicKeyMultibase", ns.Sec+"publicKeyMultibase")
	publicKeyJwk       = cidTerm("publicKeyJwk", ns.Sec+"publicKeyJwk")
	secretKeyMultibase = cidTerm("secretKeyMultibase", ns.Sec+"secretKeyMultibase")
	secretKeyJwk       = cidTerm("secretKeyJwk", ns.Sec+"secretKeyJwk")
	expires            = cidTerm("expires", ns.Sec+"expiration")
	revoked            = cidTerm("revoked", ns.Sec+"revoked")
	service            = cidTerm("service", ns.DID+"service")
	serviceEndpoint    = cidTerm("serviceEndpoint", ns.DID+"serviceEndpoint")
	alsoKnownAs        = cidTerm("alsoKnownAs", ns.AS+"alsoKnownAs")

	sameAs       = property{rdf.IRI(ns.OWL + "sameAs"), rdf.IRI(ns.Schema + "sameAs"), rdf.IRI("https://schema.org/sameAs")}
	oidcIssuer   = property{rdf.IRI(ns.Solid + "oidcIssuer")}
	certKey      = property{rdf.IRI(ns.Cert + "key")}
	certModulus  = property{rdf.IRI(ns.Cert + "modulus")}
	certExponent = property{rdf.IRI(ns.Cert + "exponent")}
	rdfType      = property{rdf.IRI(ns.RDF + "type")}
)

var openIDProvider = rdf.IRI(ns.LWS + "OpenIdProvider")

// otherUses are the properties that list keys for purposes other than authentication.
var otherUses = []property{
	assertionMethod,
	cidTerm("capabilityInvocation", ns.Sec+"capabilityInvocationMethod"),
	cidTerm("capabilityDelegation", ns.Sec+"capabilityDelegationMethod"),
	cidTerm("keyAgreement", ns.Sec+"keyAgreementMethod"),
}

// identityProperties decide who can act as the WebID, here or elsewhere.
var identityProperties = append([]property{
	verificationMethod, authentication, controller, service, alsoKnownAs, sameAs, oidcIssuer, certKey,
}, otherUses...)

// entryProperties say what the key of an entry is, and whether it counts.
var entryProperties = []property{publicKeyMultibase, publicKeyJwk, secretKeyMultibase, secretKeyJwk, expires, revoked}

func (p property) of(g *rdf.Graph, subject rdf.Term) (values []rdf.Term) {
	for _, predicate := range p {
		values = append(values, g.Objects(subject, predicate)...)
	}
	return values
}

func (p property) add(g *rdf.Graph, subject, value rdf.Term) {
	g.Add(rdf.Triple{S: subject, P: p[0], O: value})
}

func (p property) remove(g *rdf.Graph, subject rdf.Term, values ...rdf.Term) {
	for _, predicate := range p {
		for _, value := range values {
			g.Remove(rdf.Triple{S: subject, P: predicate, O: value})
		}
	}
}
