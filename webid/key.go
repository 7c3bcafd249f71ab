package webid

import (
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/jose"
	"github.com/nostrpod/nostrpod/internal/multikey"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const didKey = "did:key:"

// Key is a public key that can be put in a profile.
type Key struct {
	public crypto.PublicKey
	// purpose begins the fragment of its entry's id.
	purpose string
	// A Multikey has both of these, and a JsonWebKey neither.
	multibase, did string
}

// NostrKey returns the key whose x coordinate is given.
func NostrKey(x [32]byte) (Key, error) {
	multibase := multikey.EncodeNostr(x)
	public, err := multikey.Decode(multibase)
	return Key{public, "nostr-key", multibase, didNostr + hex.EncodeToString(x[:])}, err
}

// ParseKey reads a did:key identifier or a public JWK.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if multibase, ok := strings.CutPrefix(text, didKey); ok {
		public, err := multikey.Decode(multibase)
		return Key{public, "did-key", multibase, text}, err
	}
	if strings.HasPrefix(text, "{") {
		public, err := jose.ParseJWK([]byte(text))
		return Key{public: public, purpose: "key"}, err
	}
	return Key{}, errors.New("not a did:key identifier or a JWK")
}

// addTo gives the key an entry under an id that the document has never used,
// unless it has a usable one, and links its DID.
func (k Key) addTo(g *rdf.Graph, id ID) {
	me, profile := rdf.IRI(string(id)), FromGraph(id, g)
	if k.did != "" {
		alsoKnownAs.add(g, me, rdf.IRI(k.did))
	}
	if strings.HasPrefix(k.did, didNostr) {
		sameAs.add(g, me, rdf.IRI(k.did))
	}
	if slices.ContainsFunc(profile.methods, func(m method) bool { return sameKey(m.key, k.public) && profile.usable(&m, time.Now()) == nil }) {
		return
	}
	var entry rdf.Term
	for n := 1; n == 1 || len(g.About(entry)) > 0; n++ {
		entry = rdf.IRI(fmt.Sprintf("%s#%s-%d", id.Document(), k.purpose, n))
	}
	if k.multibase != "" {
		rdfType.add(g, entry, rdf.IRI(ns.Sec+"Multikey"))
		publicKeyMultibase.add(g, entry, rdf.Typed(k.multibase, ns.Sec+"multibase"))
	} else {
		rdfType.add(g, entry, rdf.IRI(ns.Sec+"JsonWebKey"))
		publicKeyJwk.add(g, entry, rdf.Typed(string(jose.EncodeJWK(k.public)), ns.RDF+"JSON"))
	}
	controller.add(g, entry, me)
	verificationMethod.add(g, me, entry)
	authentication.add(g, me, entry)
	if strings.HasPrefix(k.did, didKey) {
		assertionMethod.add(g, me, entry)
	}
}
