package webid

import (
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// maxCopiedText bounds the fragment and the multibase that CopyKeys takes over as they are written.
const maxCopiedText = 200

// CopyKeys makes to, a profile of id, let keys act as the profile from does, and no longer than
// it does. Each key gets its link and one entry of a bounded size, however from lists it.
func (n Names) CopyKeys(to, from *rdf.Graph, id ID, keys []Key, now time.Time) {
	me, p := rdf.IRI(string(id)), FromGraph(id, from)
	var renamed []*method
	for _, key := range keys {
		m := p.decisiveEntry(key, now)
		if x, ok := key.Nostr(); ok && p.SameAs(x) && (p.Withdrawn(x, now) == nil || p.Declares(x, now) == nil) {
			linked, _ := NostrKey(x) // The point has been decoded before.
			sameAs.add(to, me, rdf.IRI(linked.did))
		}
		switch {
		case m == nil:
		case withoutFragment(m.id) == id.Document() && len(m.id) <= len(id.Document())+maxCopiedText:
			p.copyEntry(to, from, m, rdf.IRI(m.id), now)
		default:
			renamed = append(renamed, m)
		}
	}
	// These come last, so that they take no name that is to be kept.
	for _, m := range renamed {
		p.copyEntry(to, from, m, n.unusedID(to, id, "key"), now)
	}
}

// decisiveEntry returns the key's usable entry that lasts longest. If none is usable, it returns
// the one that will end the key's link first, or nil.
func (p *Profile) decisiveEntry(key Key, now time.Time) *method {
	var usable, dated []*method
	for i := range p.methods {
		switch m := &p.methods[i]; {
		case !sameKey(m.key, key.public):
		case p.usable(m, now) == nil:
			usable = append(usable, m)
		case !p.until(m).IsZero():
			dated = append(dated, m)
		}
	}
	byEnd := func(a, b *method) int { return compareEnds(p.until(a), p.until(b)) }
	switch {
	case usable != nil:
		return slices.MaxFunc(usable, byEnd)
	case dated != nil:
		return slices.MinFunc(dated, byEnd)
	}
	return nil
}

func (p *Profile) copyEntry(to, from *rdf.Graph, m *method, entry rdf.Term, now time.Time) {
	key := Key{public: m.key, algorithm: m.purpose.Algorithm}
	if values := publicKeyMultibase.of(from, rdf.IRI(m.id)); len(values) == 1 && len(values[0].Value) <= maxCopiedText && key.algorithm == "" {
		key.multibase = values[0].Value
	}
	me := rdf.IRI(string(p.id))
	if describeEntry(to, me, entry, key); p.usable(m, now) != nil {
		authentication.remove(to, me, entry)
	}
	expires.addDate(to, entry, m.expires)
	revoked.addDate(to, entry, p.revocationOf(m))
}
