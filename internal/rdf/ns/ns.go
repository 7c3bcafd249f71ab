// Package ns names the RDF vocabularies in use. Append a local name to get an IRI: ns.FOAF + "name".
package ns

// Namespace IRIs.
const (
	ACL     = "http://www.w3.org/ns/auth/acl#"
	AS      = "https://www.w3.org/ns/activitystreams#"
	Cert    = "http://www.w3.org/ns/auth/cert#"
	DCTerms = "http://purl.org/dc/terms/"
	DID     = "https://www.w3.org/ns/did#"
	FOAF    = "http://xmlns.com/foaf/0.1/"
	LDP     = "http://www.w3.org/ns/ldp#"
	LWS     = "https://www.w3.org/ns/lws#"
	Notify  = "http://www.w3.org/ns/solid/notifications#"
	OIDC    = "http://www.w3.org/ns/solid/oidc#"
	OWL     = "http://www.w3.org/2002/07/owl#"
	PIM     = "http://www.w3.org/ns/pim/space#"
	RDF     = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
	RDFS    = "http://www.w3.org/2000/01/rdf-schema#"
	Schema  = "http://schema.org/"
	Sec     = "https://w3id.org/security#"
	Solid   = "http://www.w3.org/ns/solid/terms#"
	Stat    = "http://www.w3.org/ns/posix/stat#"
	VCard   = "http://www.w3.org/2006/vcard/ns#"
	XSD     = "http://www.w3.org/2001/XMLSchema#"
)
