package webid

import (
	"encoding/json"
	"time"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// profileContext imports the real CID context, and names the Solid terms as
// verifiers that do no JSON-LD processing expect to find them.
const profileContext = `["` + cidContext + `", {
	"foaf": "` + ns.FOAF + `", "ldp": "` + ns.LDP + `", "lws": "` + ns.LWS + `", "owl": "` + ns.OWL + `",
	"pim": "` + ns.PIM + `", "schema": "` + ns.Schema + `", "solid": "` + ns.Solid + `", "vcard": "` + ns.VCard + `",
	"sameAs": {"@id": "owl:sameAs", "@type": "@id"},
	"isPrimaryTopicOf": {"@id": "foaf:isPrimaryTopicOf", "@type": "@id"},
	"inbox": {"@id": "ldp:inbox", "@type": "@id"},
	"storage": {"@id": "pim:storage", "@type": "@id"},
	"preferencesFile": {"@id": "pim:preferencesFile", "@type": "@id"},
	"oidcIssuer": {"@id": "solid:oidcIssuer", "@type": "@id"},
	"publicTypeIndex": {"@id": "solid:publicTypeIndex", "@type": "@id"},
	"privateTypeIndex": {"@id": "solid:privateTypeIndex", "@type": "@id"}
}]`

// Details describe the owner of a new pod.
type Details struct {
	ID   ID
	Name string
	// Storage is the pod's URL, with its final slash.
	Storage string
	// Issuer is the OpenID provider that may authenticate the owner, if any.
	Issuer string
	Keys   []Key
}

// New returns a profile in JSON-LD.
func New(d Details) ([]byte, error) {
	g, me := rdf.NewGraph(), rdf.IRI(string(d.ID))
	g.Add(rdf.Triple{S: me, P: rdf.IRI(ns.FOAF + "name"), O: rdf.Literal(d.Name)})
	for _, link := range [][2]string{
		{ns.RDF + "type", ns.FOAF + "Person"},
		{ns.RDF + "type", ns.Schema + "Person"},
		{ns.Sec + "controller", string(d.ID)},
		{ns.FOAF + "isPrimaryTopicOf", d.ID.Document()},
		{ns.PIM + "storage", d.Storage},
		{ns.LDP + "inbox", d.Storage + "inbox/"},
		{ns.PIM + "preferencesFile", d.Storage + "settings/prefs.ttl"},
		{ns.Solid + "publicTypeIndex", d.Storage + "settings/publicTypeIndex.ttl"},
		{ns.Solid + "privateTypeIndex", d.Storage + "settings/privateTypeIndex.ttl"},
	} {
		g.Add(rdf.Triple{S: me, P: rdf.IRI(link[0]), O: rdf.IRI(link[1])})
	}
	if d.Issuer != "" {
		NameIssuer(g, d.ID, d.Issuer)
	}
	for _, key := range d.Keys {
		if err := AddKey(g, d.ID, key, time.Now()); err != nil {
			return nil, err
		}
	}
	return JSONLD(d.ID, g)
}

// JSONLD writes a profile as one compact object, which a verifier with only a
// JSON parser can read.
func JSONLD(id ID, g *rdf.Graph) ([]byte, error) {
	return rdf.Compact(g, rdf.IRI(string(id)), id.Document(), json.RawMessage(profileContext))
}
