package profilecopy

import (
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/webid"
)

// maxText is the longest text that webid.About reads, in bytes.
const maxText = 2048

// Fields are the parts of a kind 0 that are copied. Any of them may be empty.
type Fields struct{ Name, Picture, About string }

// fieldsOf reads the fields of a kind 0. It truncates long texts, and ignores a picture that
// is not a web URL.
func fieldsOf(key didresolver.Key, event *nostr.Event) Fields {
	if event == nil {
		return Fields{}
	}
	cut := func(text string) string {
		text = strings.TrimSpace(text)
		return strings.ToValidUTF8(text[:min(len(text), maxText)], "")
	}
	profile := didresolver.NewDocument(key, event).Profile
	f := Fields{Name: cut(profile.Name), About: cut(profile.About)}
	// The rules for a WebID are also the right ones for a picture's URL.
	if picture, err := webid.ParseID(profile.Picture); err == nil && iri.Valid(string(picture)) {
		f.Picture = string(picture)
	}
	return f
}

// write puts f into a profile, and reports whether the profile changed. For an empty field it
// removes the value that was copied before, but keeps any that the owner wrote.
func (f Fields) write(g *rdf.Graph, id webid.ID, before Fields) (changed bool) {
	me := rdf.IRI(string(id))
	set := func(property string, term func(string) rdf.Term, value, former string) {
		p := rdf.IRI(property)
		for _, o := range slices.Clone(g.Objects(me, p)) {
			if value != "" && o != term(value) || value == "" && former != "" && o == term(former) {
				g.Remove(rdf.Triple{S: me, P: p, O: o})
				changed = true
			}
		}
		if t := (rdf.Triple{S: me, P: p, O: term(value)}); value != "" && !g.Has(t) {
			g.Add(t)
			changed = true
		}
	}
	set(ns.FOAF+"name", rdf.Literal, f.Name, before.Name)
	// Apps prefer vcard:fn to foaf:name, so it is updated too if the profile has it.
	if len(g.Objects(me, rdf.IRI(ns.VCard+"fn"))) > 0 {
		set(ns.VCard+"fn", rdf.Literal, f.Name, before.Name)
	}
	set(ns.VCard+"hasPhoto", rdf.IRI, f.Picture, before.Picture)
	set(ns.VCard+"note", rdf.Literal, f.About, before.About)
	return changed
}
