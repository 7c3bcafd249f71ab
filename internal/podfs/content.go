package podfs

import (
	"context"
	"errors"
	"mime"
	"strings"
	"unicode"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// maxMediaType fits within what each resource is charged besides its body.
const maxMediaType = tree.Overhead

func checkMediaType(mediaType string) error {
	essence, _, err := mime.ParseMediaType(mediaType)
	// Senders often forget to quote a parameter, which is harmless. With a comma in
	// it, though, a browser would read another type than the server did.
	if errors.Is(err, mime.ErrInvalidMediaParameter) && !strings.Contains(mediaType, ",") {
		err = nil
	}
	if err != nil || len(mediaType) > maxMediaType || !strings.Contains(essence, "/") || strings.Contains(essence, "*") ||
		strings.ContainsFunc(mediaType, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return fault.New(fault.Invalid, "bad-media-type", "%.100q is not a media type of at most %s. Give one such as text/turtle.", mediaType, bytesize.Readable(maxMediaType))
	}
	return nil
}

// mediaTypeOf returns a body's media type, which is valid or empty.
func mediaTypeOf(body Body) (string, error) {
	mediaType, err := body.MediaType()
	if err == nil && mediaType != "" {
		err = checkMediaType(mediaType)
	}
	return mediaType, err
}

// mediaTypeAt is the media type with which a body is stored at path.
func mediaTypeAt(path resource.Path, body Body) (string, error) {
	sent, err := mediaTypeOf(body)
	if err != nil {
		return "", err
	}
	return storedMediaType(path, sent, body.Size())
}

func storedMediaType(path resource.Path, sent string, size int64) (string, error) {
	_, isRDF := rdf.FormatOf(sent)
	switch {
	case path.IsContainer() && size == 0:
		return tree.ContainerType, nil
	case MustBeRDF(path) && !isRDF:
		return "", ErrRDFRequired
	case sent == "":
		return "application/octet-stream", nil
	}
	return sent, nil
}

// checkSyntax refuses RDF that no reader could use. What is beyond the limits, or
// needs a context from elsewhere, may be sound and is let through.
func (p *Pods) checkSyntax(ctx context.Context, c tree.Content, base string) error {
	format, isRDF := rdf.FormatOf(c.MediaType)
	if !isRDF || c.Upload.Size() > p.limits.RDF {
		return nil
	}
	ctx, release, err := p.rdf.reserve(ctx, c.Upload.Size())
	if err != nil {
		return err
	}
	defer release()
	body, err := c.Upload.Bytes()
	if err != nil {
		return err
	}
	if _, err = p.rdf.offline.Parse(ctx, body, format, base); err == nil || errors.Is(err, rdf.ErrContext) || errors.Is(err, rdf.ErrTooLarge) {
		return nil
	}
	return refuseRDF("The "+format.MediaType()+" body", err)
}

// checkAccessDocument refuses an ACL or an owner's profile that the server could
// not act on.
func (p *Pods) checkAccessDocument(at Place, mediaType string, body []byte) (index tree.Index, err error) {
	if at.Path.IsACL() {
		index.Groups, err = p.checkACL(at, mediaType, body)
	} else {
		index.Profile, err = p.checkProfile(at.Pod, mediaType, body)
	}
	return index, err
}
