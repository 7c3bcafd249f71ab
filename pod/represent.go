package pod

import (
	"bytes"
	"net/http"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// asStored is the format of a representation that is the stored bytes.
const asStored rdf.Format = 0

var tagSuffixes = map[rdf.Format]string{rdf.Turtle: "-ttl", rdf.JSONLD: "-jsonld", rdf.NTriples: "-nt"}

// variant identifies a representation among those of one version.
type variant struct {
	at       tree.Place
	spelling string
	format   rdf.Format
}

// representation is one form of one version of a resource, ready to be sent.
type representation struct {
	format rdf.Format
	tag    string
	fields fields
	// derived is the body, unless that is the stored one or is streamed.
	derived  *resource.Body
	streamed bool
}

func tagOf(version resource.Version, format rdf.Format) string {
	return `"` + strconv.FormatInt(int64(version), 36) + tagSuffixes[format] + `"`
}

// tagsOf lists every representation's, since a write may quote any.
func tagsOf(r *resource.Resource) []string {
	tags := []string{tagOf(r.Version, asStored)}
	for _, format := range header.RDFFormats {
		tags = append(tags, tagOf(r.Version, format))
	}
	return tags
}

func (x *request) negotiate(v *tree.View) (*representation, error) {
	stored, isRDF := rdf.FormatOf(v.Resource.MediaType)
	if !isRDF {
		return x.represent(v, asStored)
	}
	accept := x.r.Header["Accept"]
	format, err := header.ChooseRDF(accept, stored)
	if err != nil {
		return nil, err
	}
	if format == stored {
		return x.represent(v, asStored)
	}
	rep, err := x.represent(v, format)
	if refusal, ok := problem.From(err); ok && !x.at.Path.IsContainer() {
		if header.PrefersRDF(accept, stored) > 0 {
			return x.represent(v, asStored)
		}
		if refusal.Status == http.StatusServiceUnavailable {
			return nil, err
		}
		return nil, problem.New(http.StatusNotAcceptable, "This can be had only as %s. %s", stored.MediaType(), refusal.Detail)
	}
	return rep, err
}

func (x *request) represent(v *tree.View, format rdf.Format) (rep *representation, err error) {
	h, key := x.host, variant{x.at, x.spelling, format}
	rep, ok := h.representations.Get(key, v.Resource.Version)
	switch {
	case ok:
		return rep, nil
	case format == asStored && !x.at.Path.IsContainer():
		return x.derive(v, key)
	}
	// A crowd that asks for the same waits for the first, and shares its work.
	err = h.deriving.take(x.ctx, key, func() (err error) {
		if rep, ok = h.representations.Get(key, v.Resource.Version); !ok {
			rep, err = x.derive(v, key)
		}
		return err
	})
	return rep, err
}

func (x *request) derive(v *tree.View, key variant) (rep *representation, err error) {
	h, r, format := x.host, v.Resource, key.format
	rep = &representation{format: format, tag: tagOf(r.Version, format)}
	var derived []byte
	switch {
	case x.at.Path.IsContainer():
		derived, rep.streamed, err = x.shortListing(v, format)
	case format != asStored:
		derived, err = x.convert(v, format)
	}
	if err != nil {
		return nil, err
	}
	if x.at.Path.IsContainer() || format != asStored {
		rep.derived = &resource.Body{Size: int64(len(derived)), Inline: derived}
	}
	rep.fields = h.describe(v, rep)
	h.representations.Add(key, r.Version, rep, cap(derived)+rep.fields.size()+2*len(x.spelling))
	return rep, nil
}

func (h *Host) describe(v *tree.View, rep *representation) fields {
	f, mediaType, size := h.discovery(v.Place, v.Resource), v.Resource.MediaType, v.Resource.Size
	if rep.format != asStored {
		mediaType = rep.format.MediaType()
	}
	if rep.derived != nil {
		size = rep.derived.Size
	}
	f.add("Content-Type", mediaType)
	if !rep.streamed {
		f.add("Content-Length", strconv.FormatInt(size, 10))
	}
	if !v.Path.IsContainer() {
		f.add("Accept-Ranges", "bytes")
	}
	f.add("Etag", rep.tag)
	f.add("Last-Modified", v.Resource.Modified.UTC().Format(http.TimeFormat))
	// Otherwise caches guess a lifetime from the date, and outlast a change of rules.
	f.add("Cache-Control", "no-cache")
	f.add("X-Content-Type-Options", "nosniff")
	if h.urls.layout != Subdomains {
		f.add("Content-Security-Policy", sandbox)
	}
	return f
}

func (x *request) convert(v *tree.View, format rdf.Format) ([]byte, error) {
	leave, err := x.admit(v.Resource.Size)
	if err != nil {
		return nil, err
	}
	defer leave()
	g, err := x.host.storedGraph(x.ctx, v, x.base())
	if err != nil {
		return nil, err
	}
	return x.host.serialize(v.Place, g, format, x.base())
}

func (h *Host) serialize(at tree.Place, g *rdf.Graph, format rdf.Format, base string) (body []byte, err error) {
	if at.Path == profilePath && format == rdf.JSONLD {
		body, err = webid.JSONLD(h.urls.owner(at.Pod), g)
	} else {
		var text bytes.Buffer
		err = rdf.Write(&text, g, format, base)
		body = text.Bytes()
	}
	if err != nil {
		return nil, refuseRDF("The document", err)
	}
	return body, nil
}
