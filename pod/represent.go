package pod

import (
	"bytes"
	"cmp"
	"io"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// variant identifies a representation among those of one version.
type variant struct {
	at       podfs.Place
	spelling string
	format   rdf.Format
}

// negotiate picks the format that the client likes best among those that can be had.
func (x *request) negotiate(f *podfs.File) (transfer.Content, error) {
	stored, isRDF := rdf.FormatOf(f.MediaType)
	if !isRDF {
		return x.contentAs(f, podfs.AsStored)
	}
	accept := x.r.Header["Accept"]
	format, err := header.ChooseRDF(accept, stored)
	if err != nil {
		return transfer.Content{}, err
	}
	if format == stored {
		return x.contentAs(f, podfs.AsStored)
	}
	content, err := x.contentAs(f, format)
	if refusal, ok := problem.From(err); ok && !f.Path.IsContainer() {
		if header.PrefersRDF(accept, stored) > 0 {
			return x.contentAs(f, podfs.AsStored)
		}
		if refusal.Status != http.StatusServiceUnavailable {
			err = problem.New(http.StatusNotAcceptable, "not-convertible", "This can be had only as %s. %s", stored.MediaType(), refusal.Detail).
				WithSetting(refusal.Setting)
		}
	}
	return content, err
}

func (x *request) contentAs(f *podfs.File, format rdf.Format) (transfer.Content, error) {
	shared, err := x.represent(f, format)
	if err != nil {
		return transfer.Content{}, err
	}
	content := *shared
	switch {
	case content.Source != nil:
	case f.Path.IsContainer():
		content.Stream = func(w io.Writer) error {
			return f.WriteListing(x.r.Context(), w, cmp.Or(format, rdf.Turtle), x.spelling)
		}
	default:
		content.Source = f
	}
	return content, nil
}

// represent returns one format of one version, with its headers. The result is shared
// between requests, so it holds nothing that depends on the agent. It has a Source
// only if that was converted: stored bytes and long listings are read for each request.
func (x *request) represent(f *podfs.File, format rdf.Format) (rep *transfer.Content, err error) {
	h, key := x.host, variant{x.at, x.spelling, format}
	rep, ok := h.representations.Get(key, f.Version)
	switch {
	case ok:
		return rep, nil
	case format == podfs.AsStored && !f.Path.IsContainer():
		return x.buildRepresentation(f, key)
	}
	// Requests for the same conversion wait for the first one, and share its result.
	err = h.converting.Do(x.r.Context(), key, func() (err error) {
		if rep, ok = h.representations.Get(key, f.Version); !ok {
			rep, err = x.buildRepresentation(f, key)
		}
		return err
	})
	return rep, err
}

func (x *request) buildRepresentation(f *podfs.File, key variant) (_ *transfer.Content, err error) {
	h, mediaType := x.host, f.MediaType
	content := transfer.Content{Tag: podfs.Tag(f.Version, key.format), Modified: f.Modified, Size: f.Size, NoRanges: f.Path.IsContainer()}
	var converted []byte
	isLong := false
	switch {
	case f.Path.IsContainer():
		converted, isLong, err = x.shortListing(f, cmp.Or(key.format, rdf.Turtle))
	case key.format != podfs.AsStored:
		converted, err = f.Convert(x.r.Context(), key.format, x.spelling)
	}
	switch {
	case err != nil:
		return nil, err
	case isLong:
		content.Size = -1
	case f.Path.IsContainer() || key.format != podfs.AsStored:
		content.Source, content.Size = &convertedBody{converted, &h.unsent}, int64(len(converted))
	}
	if key.format != podfs.AsStored {
		mediaType = key.format.MediaType()
	}

	content.Fields = h.discoveryFields(x.at, isPatchable(f))
	content.Describe(mediaType)
	content.Fields.Add("Last-Modified", f.Modified.UTC().Format(http.TimeFormat))
	// Without this, caches guess a lifetime from the date, and outlast a change of the rules.
	content.Fields.Add("Cache-Control", "no-cache")
	if h.core.Layout() != podfs.Subdomains {
		content.Fields.Add("Content-Security-Policy", transfer.Sandbox)
	}
	h.representations.Add(key, f.Version, &content, cap(converted)+content.Fields.Size()+2*len(x.spelling))
	return &content, nil
}

// shortListing serializes a container, unless it is so long that it must be streamed.
func (x *request) shortListing(f *podfs.File, format rdf.Format) (text []byte, isLong bool, err error) {
	listing, err := f.BeginListing(x.r.Context())
	if err != nil || listing.IsLong() {
		return nil, true, err
	}
	var buffer bytes.Buffer
	err = listing.Write(x.r.Context(), &buffer, format, x.spelling)
	return buffer.Bytes(), false, err
}
