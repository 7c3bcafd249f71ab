package webid

import (
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// About is what a profile says for people to read. None of it is verified.
type About struct{ Name, Note, Picture, Storage string }

var (
	personName    = property{rdf.IRI(ns.VCard + "fn"), rdf.IRI(ns.FOAF + "name"), rdf.IRI(ns.Schema + "name")}
	personNote    = property{rdf.IRI(ns.VCard + "note"), rdf.IRI(ns.Schema + "description")}
	personPicture = property{rdf.IRI(ns.VCard + "hasPhoto"), rdf.IRI(ns.FOAF + "img"), rdf.IRI(ns.FOAF + "depiction"), rdf.IRI(ns.Schema + "image")}
	storage       = property{rdf.IRI(ns.PIM + "storage")}
)

func readAbout(g *rdf.Graph, subject rdf.Term) About {
	text := func(p property) string {
		for _, value := range p.of(g, subject) {
			if value.Kind != rdf.KindBlank && len(value.Value) <= maxIRI {
				return strings.Clone(value.Value)
			}
		}
		return ""
	}
	return About{text(personName), text(personNote), text(personPicture), text(storage)}
}

// About returns the profile's descriptive fields. It leaves out any text of over
// 2,048 bytes.
func (p *Profile) About() About { return p.about }

// Issuers lists each solid:oidcIssuer, without a final slash.
func (p *Profile) Issuers() []string { return slices.Clone(p.issuers) }
