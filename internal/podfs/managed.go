package podfs

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/mediatype"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const mediaTypeClasses = "http://www.w3.org/ns/iana/media-types/"

var (
	rdfType        = rdf.IRI(ns.RDF + "type")
	ldpContains    = rdf.IRI(ns.LDP + "contains")
	statSize       = rdf.IRI(ns.Stat + "size")
	statMtime      = rdf.IRI(ns.Stat + "mtime")
	dctModified    = rdf.IRI(ns.DCTerms + "modified")
	pimStorage     = rdf.IRI(ns.PIM + "Storage")
	containerTypes = []rdf.Term{rdf.IRI(ns.LDP + "Resource"), rdf.IRI(ns.LDP + "Container"), rdf.IRI(ns.LDP + "BasicContainer")}
)

// managedTriples emits the triples about a container that only the server may state.
type managedTriples struct {
	base string
	emit func(rdf.Triple) error
	err  error

	// Consecutive members mostly share these, so their terms are made once.
	mediaType   string
	class       rdf.Term
	modified    time.Time
	date, mtime rdf.Term
}

func (out *managedTriples) add(s, p, o rdf.Term) {
	if out.err == nil {
		out.err = out.emit(rdf.Triple{S: s, P: p, O: o})
	}
}

func (out *managedTriples) container(path resource.Path) {
	self := rdf.IRI(out.base)
	for _, class := range containerTypes {
		out.add(self, rdfType, class)
	}
	if path == resource.Root {
		out.add(self, rdfType, pimStorage)
	}
}

func (out *managedTriples) members(members []resource.Member) {
	self, iris := rdf.IRI(out.base), make([]rdf.Term, len(members))
	for i := range members {
		iris[i] = rdf.IRI(out.base + members[i].Name)
		out.add(self, ldpContains, iris[i])
	}
	for i := range members {
		out.member(iris[i], &members[i])
	}
}

func (out *managedTriples) member(iri rdf.Term, m *resource.Member) {
	if strings.HasSuffix(m.Name, "/") {
		for _, class := range containerTypes {
			out.add(iri, rdfType, class)
		}
	} else {
		if m.MediaType != out.mediaType {
			kind, subtype, _ := strings.Cut(mediatype.Essence(m.MediaType), "/")
			out.mediaType, out.class = m.MediaType, rdf.IRI(mediaTypeClasses+url.PathEscape(kind)+"/"+url.PathEscape(subtype)+"#Resource")
		}
		out.add(iri, rdfType, containerTypes[0])
		out.add(iri, rdfType, out.class)
		out.add(iri, statSize, integer(m.Size))
	}
	if !m.Modified.Equal(out.modified) {
		out.modified, out.mtime = m.Modified, integer(m.Modified.Unix())
		out.date = rdf.Typed(m.Modified.UTC().Format(time.RFC3339), ns.XSD+"dateTime")
	}
	out.add(iri, statMtime, out.mtime)
	out.add(iri, dctModified, out.date)
}

func integer(n int64) rdf.Term { return rdf.Typed(strconv.FormatInt(n, 10), ns.XSD+"integer") }
