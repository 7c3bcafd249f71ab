package pod

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// listingPage is how many members are in memory at a time. No transaction is
// open between pages, so a slow reader holds nothing up.
const listingPage = 1000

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

// shortListing returns a container's representation if it fits one page.
func (x *request) shortListing(v *tree.View, format rdf.Format) (text []byte, tooLong bool, err error) {
	members, err := x.page(v, "")
	if err != nil || len(members) == listingPage {
		return nil, true, err
	}
	var buffer bytes.Buffer
	err = x.writeListing(&buffer, v, format, members)
	return buffer.Bytes(), false, err
}

func (x *request) streamListing(v *tree.View, rep *representation) error {
	if x.r.Method == http.MethodHead {
		rep.fields.setOn(x.w.Header())
		return nil
	}
	members, err := x.page(v, "")
	if err != nil {
		return err
	}
	rep.fields.setOn(x.w.Header())
	if err := x.writeListing(patientWriter{x}, v, rep.format, members); err != nil {
		x.host.log.DebugContext(x.ctx, "a listing was cut off", "error", err)
		// Ending it cleanly would pass half a listing off as the whole.
		panic(http.ErrAbortHandler)
	}
	return nil
}

// page reads members later than v was taken, so it asks again whether the agent
// may know of them.
func (x *request) page(v *tree.View, after string) ([]resource.Member, error) {
	members, err := x.host.store.Members(x.ctx, v.State.ID, v.Path, after, listingPage)
	if err != nil {
		return nil, err
	}
	now, err := x.host.tree.Read(x.ctx, v.Place)
	if err == nil && !x.holds(x.ctx, now.Place, now.Policy(), wac.Read) {
		err = tree.ErrStale
	}
	return members, err
}

func (x *request) writeListing(w io.Writer, v *tree.View, format rdf.Format, members []resource.Member) error {
	base := x.base()
	encoder := rdf.NewEncoder(w, cmp.Or(format, rdf.Turtle), base)
	l := lister{base: base, emit: encoder.Encode}
	l.container(v.Path)
	if err := x.emitStatements(v, &l); err != nil {
		return err
	}
	if err := x.emitMembers(v, &l, members); err != nil {
		return err
	}
	return encoder.Close()
}

// emitStatements passes on what clients have said about the container.
func (x *request) emitStatements(v *tree.View, l *lister) error {
	statements, err := x.host.storedGraph(x.ctx, v, l.base)
	if err != nil {
		return err
	}
	for t := range statements.All() {
		l.add(t.S, t.P, t.O)
	}
	return l.err
}

// emitMembers starts with the first page, and reads the others.
func (x *request) emitMembers(v *tree.View, l *lister, members []resource.Member) (err error) {
	for err == nil {
		if l.members(members); l.err != nil || len(members) < listingPage {
			return l.err
		}
		members, err = x.page(v, members[len(members)-1].Name)
	}
	return err
}

// lister makes the triples that the server keeps about a container.
type lister struct {
	base string
	emit func(rdf.Triple) error
	err  error

	// Neighbours in a listing mostly share these.
	mediaType   string
	class       rdf.Term
	modified    time.Time
	date, mtime rdf.Term
}

func (l *lister) add(s, p, o rdf.Term) {
	if l.err == nil {
		l.err = l.emit(rdf.Triple{S: s, P: p, O: o})
	}
}

func (l *lister) container(path resource.Path) {
	self := rdf.IRI(l.base)
	for _, class := range containerTypes {
		l.add(self, rdfType, class)
	}
	if path == resource.Root {
		l.add(self, rdfType, pimStorage)
	}
}

func (l *lister) members(members []resource.Member) {
	self, iris := rdf.IRI(l.base), make([]rdf.Term, len(members))
	for i := range members {
		iris[i] = rdf.IRI(l.base + members[i].Name)
		l.add(self, ldpContains, iris[i])
	}
	for i := range members {
		l.member(iris[i], &members[i])
	}
}

func (l *lister) member(iri rdf.Term, m *resource.Member) {
	if strings.HasSuffix(m.Name, "/") {
		for _, class := range containerTypes {
			l.add(iri, rdfType, class)
		}
	} else {
		if m.MediaType != l.mediaType {
			kind, subtype, _ := strings.Cut(header.Essence(m.MediaType), "/")
			l.mediaType, l.class = m.MediaType, rdf.IRI(mediaTypeClasses+url.PathEscape(kind)+"/"+url.PathEscape(subtype)+"#Resource")
		}
		l.add(iri, rdfType, containerTypes[0])
		l.add(iri, rdfType, l.class)
		l.add(iri, statSize, integer(m.Size))
	}
	if !m.Modified.Equal(l.modified) {
		l.modified, l.mtime = m.Modified, integer(m.Modified.Unix())
		l.date = rdf.Typed(m.Modified.UTC().Format(time.RFC3339), ns.XSD+"dateTime")
	}
	l.add(iri, statMtime, l.mtime)
	l.add(iri, dctModified, l.date)
}

func integer(n int64) rdf.Term { return rdf.Typed(strconv.FormatInt(n, 10), ns.XSD+"integer") }

var errListingTooLong = errors.New("the listing is too long")

// listingWeight is about the length of one triple of a listing.
const listingWeight = 32

// workFor is about how much RDF a write of that size to v has in memory.
func (x *request) workFor(v *tree.View, sent int64) (int64, error) {
	switch {
	case v.Resource == nil:
		return sent, nil
	case !v.Path.IsContainer():
		return sent + v.Resource.Size, nil
	}
	members, err := x.host.store.Members(x.ctx, v.State.ID, v.Path, "", listingPage)
	if len(members) == listingPage {
		sent += x.host.limits.RDF
	}
	return sent, err
}

// managedGraph is the server's part of a container's representation, for a
// write that is compared with it.
func (x *request) managedGraph(v *tree.View, base string) (*rdf.Graph, error) {
	g := rdf.NewGraph()
	l := lister{base: base, emit: func(t rdf.Triple) error {
		if g.Add(t); int64(g.Len())*listingWeight > x.host.limits.RDF {
			return errListingTooLong
		}
		return nil
	}}
	l.container(v.Path)
	if v.Resource == nil {
		return g, nil
	}
	members, err := x.page(v, "")
	if err == nil {
		err = x.emitMembers(v, &l, members)
	}
	if errors.Is(err, errListingTooLong) {
		err = x.host.graphs.tooLarge("This container's listing")
	}
	return g, err
}
