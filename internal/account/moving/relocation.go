package moving

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// maxSearchedText is the size of the largest non-RDF text that is searched for the old URL.
const maxSearchedText = 1 << 20

// relocation rewrites the documents of one pod for its new URL.
type relocation struct {
	*Service
	mapping rebase.Mapping
	// from and to are the pod's old and new URLs, and oldID and newID its owner's WebIDs.
	from, to     string
	oldID, newID webid.ID
	notes        *Notes
}

func (r *relocation) oldURL(path resource.Path) string { return r.from + path.String()[1:] }

// rewriteDocument returns the new content for s, whose old path is path, or nil if the content
// does not change. In that case s.Body can still be read from its start.
func (r *relocation) rewriteDocument(ctx context.Context, path resource.Path, s *podfs.Stored) ([]byte, error) {
	format, isRDF := rdf.FormatOf(s.MediaType)
	switch {
	case s.Size == 0 || r.from == r.to && r.oldID == r.newID:
		return nil, nil
	case isRDF && s.Size > r.RDF.MaxBytes:
		r.notes.add("%s is over %s (--max-rdf), so its IRIs stay as they were", r.oldURL(path), bytesize.Readable(r.RDF.MaxBytes))
		return nil, nil
	case !isRDF && (s.Size > maxSearchedText || !isText(s.MediaType)):
		return nil, nil
	}
	body, err := io.ReadAll(s.Body)
	if s.Body = bytes.NewReader(body); err != nil {
		return nil, err
	}
	if !isRDF {
		if r.from != r.to && bytes.Contains(body, []byte(r.from)) {
			r.notes.add("%s names the old URL, and keeps its bytes as it is not Turtle, N-Triples or JSON-LD", r.oldURL(path))
		}
		return nil, nil
	}
	moved, err := r.mapping.Document(ctx, r.RDF, body, format, r.oldURL(path))
	if (errors.Is(err, rdf.ErrSyntax) || errors.Is(err, rdf.ErrTooLarge)) && !path.IsACL() {
		r.notes.add("%s cannot be read as RDF, so its IRIs stay as they were: %v", r.oldURL(path), err)
		return nil, nil
	}
	if err != nil || bytes.Equal(moved, body) {
		return nil, err
	}
	return moved, nil
}

func isText(mediaType string) bool {
	return strings.HasPrefix(mediaType, "text/") || strings.Contains(mediaType, "json") || strings.Contains(mediaType, "xml") ||
		strings.HasPrefix(mediaType, "application/trig") || strings.HasPrefix(mediaType, "application/n-quads")
}

// movedProfile is a profile at its new URL.
type movedProfile struct {
	mediaType string
	// body is nil if the content does not change.
	body []byte
	// lossy reports that the old profile held more than its RDF graph, which body lacks.
	lossy bool
	// dropped lists the issuers that were removed.
	dropped []string
}

// rewriteProfile moves a profile to its new URL. It adds this server as an issuer, removes the
// other issuers unless keep accepts them, and adds keys.
func (r *relocation) rewriteProfile(mediaType string, body []byte, keep func(issuer string) bool, keys []webid.Key) (p movedProfile, err error) {
	g, err := webid.ParseGraph(r.oldID, mediaType, body)
	if err != nil {
		return p, err
	}
	p.dropped = webid.Move(g, r.oldID, r.mapping.Term, func(issuer string) bool { return issuer == r.Accounts.Issuer || keep(issuer) })
	webid.NameIssuer(g, r.newID, r.Accounts.Issuer)
	for _, key := range keys {
		if err := webid.AddKey(g, r.newID, key, r.Accounts.Now()); err != nil {
			return p, fmt.Errorf("--key: %w", err)
		}
	}
	format, isRDF := rdf.FormatOf(mediaType)
	if unedited, err := webid.ParseGraph(r.newID, mediaType, body); err == nil && isRDF && rebase.Equal(unedited, g) {
		return movedProfile{mediaType: mediaType}, nil
	}
	p.lossy = !isRDF || g.HasNamedGraphs() || g.HasUnmappedKeys()
	if !isRDF || format == rdf.JSONLD {
		p.mediaType = rdf.JSONLD.MediaType()
		p.body, err = webid.JSONLD(r.newID, g)
		return p, err
	}
	var text bytes.Buffer
	err = rdf.Write(&text, g, format, r.newID.Document())
	p.mediaType, p.body = mediaType, text.Bytes()
	return p, err
}
