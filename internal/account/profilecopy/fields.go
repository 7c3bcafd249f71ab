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

// maxText is the most that webid.About reads, in bytes.
const maxText = 2048

// Fields are what is copied. Any may be empty.
type Fields struct{ Name, Picture, About string }

// fieldsOf cuts long texts, and takes only a web address for a picture.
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
	// What holds for a WebID holds for any link to the web.
	if picture, err := webid.ParseID(profile.Picture); err == nil && iri.Valid(string(picture)) {
		f.Picture = string(picture)
	}
	return f
}

// write puts f in a profile, and reports whether that changed it. Where f is
// empty, it removes what was copied before and keeps what the owner wrote.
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
	// Apps that find this one show it in place of the other.
	if len(g.Objects(me, rdf.IRI(ns.VCard+"fn"))) > 0 {
		set(ns.VCard+"fn", rdf.Literal, f.Name, before.Name)
	}
	set(ns.VCard+"hasPhoto", rdf.IRI, f.Picture, before.Picture)
	set(ns.VCard+"note", rdf.Literal, f.About, before.About)
	return changed
}
