package podfs

import (
	"context"
	"iter"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
)

// maxSpellings bounds how often one document is parsed to compare it with another.
const maxSpellings = 10

// revision is a document before and after a write, as access decisions would read it.
type revision struct {
	at            Place
	before, after document
}

// document is empty if it is missing, or too large for an access decision to read.
type document struct {
	mediaType string
	body      []byte
}

// revisionOf describes replacing the resource of v by next, or deleting it if next is nil.
// It may read a later version than v, and the transaction then finds v stale.
func (p *Pods) revisionOf(ctx context.Context, v *tree.View, next *tree.Content) (r revision, err error) {
	r.at = v.Place
	if next != nil && next.Upload.Size() <= p.limits.AccessDocument {
		r.after.mediaType = next.MediaType
		if r.after.body, err = next.Upload.Bytes(); err != nil {
			return r, err
		}
	}
	if v.Resource == nil {
		return r, nil
	}
	if v, err = p.tree.Read(ctx, v.Place); err != nil || v.Resource == nil || v.Resource.Size > p.limits.AccessDocument {
		return r, err
	}
	r.before.mediaType = v.Resource.MediaType
	r.before.body, err = p.bodies.Bytes(ctx, &v.Resource.Body)
	return r, err
}

// differsUnderAnyURL compares the two sides of a revision under each URL by which a reader
// may know the document. Many URLs lead to one place, as a@b and a%40b do. RDF compares
// them as text, so each gives the document another meaning.
//
// compare reads both sides with url as their base. It also returns the subjects that matter
// to it, and their documents are the other URLs to try.
func (p *Pods) differsUnderAnyURL(at Place, compare func(url string) (differs bool, subjects iter.Seq[string])) bool {
	urls := usualSpellings(p.Root(at.Pod), at.Path.String())
	for i := 0; i < len(urls); i++ {
		differs, subjects := compare(urls[i])
		if differs {
			return true
		}
		for subject := range subjects {
			url, _, _ := strings.Cut(subject, "#")
			if slices.Contains(urls, url) {
				continue
			}
			if named, ok := p.Locate(url); ok && named == at {
				if urls = append(urls, url); len(urls) > maxSpellings {
					return true
				}
			}
		}
	}
	return false
}

var (
	// asBrowsers leaves the characters unescaped that a URL's path may hold as they are.
	asBrowsers = strings.NewReplacer("%24", "$", "%26", "&", "%2B", "+", "%2C", ",", "%3A", ":", "%3B", ";", "%3D", "=", "%40", "@")
	// asLibraries escapes all but the unreserved characters, as those of Go and Python do.
	asLibraries = strings.NewReplacer("!", "%21", "'", "%27", "(", "%28", ")", "%29", "*", "%2A")
	// keepASCII makes escaped ASCII survive unescaping, which leaves an IRI.
	keepASCII = strings.NewReplacer("%2", "%252", "%3", "%253", "%4", "%254", "%5", "%255", "%6", "%256", "%7", "%257")
)

// usualSpellings returns the URLs that clients make of a path, from the most escaped to the least.
func usualSpellings(root, path string) []string {
	typed := asBrowsers.Replace(path)
	international, _ := url.PathUnescape(keepASCII.Replace(typed)) // A Path is always well escaped.
	return slices.Compact([]string{root + asLibraries.Replace(path), root + path, root + typed, root + international})
}
