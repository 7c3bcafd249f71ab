package rdf

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
)

// Reader parses documents and patches within limits. The zero Reader is ready to use.
type Reader struct {
	MaxBytes int64         // the longest input, to which the limits on work are scaled; 0 means 16 MiB
	MaxDepth int           // the deepest nesting; 0 means 100
	Contexts ContextLoader // nil allows only the built-in JSON-LD contexts

	// SkipUnknownContexts treats a context that cannot be loaded as empty. The graph then lacks the
	// statements that use that context's terms.
	SkipUnknownContexts bool
}

// CIDContext is the URL of the built-in context of Controlled Identifiers 1.0.
const CIDContext = jsonld.CIDContext

// ContextLoader fetches a JSON-LD context that is not built in. The URL is untrusted input.
type ContextLoader func(ctx context.Context, url string) ([]byte, error)

const (
	defaultMaxBytes = 16 << 20
	defaultMaxDepth = 100

	// Prefixes, a base and repeated subjects let a short text stand for a huge graph. So the total
	// weight of the triples is limited to expansionFloor plus the lesser of a multiple of the input's
	// size and a multiple of MaxBytes.
	expansionFloor     = 4 << 20
	expansionOfInput   = 128
	expansionOfMaxSize = 16

	noOverflow = 1 << 48
)

// Parse reads a document. Relative IRIs resolve against base, the document's URL.
func (r Reader) Parse(ctx context.Context, data []byte, f Format, base string) (*Graph, error) {
	var slot workSlot
	slot.acquire(len(data))
	defer slot.release()
	src, err := r.decodeText(data)
	if err != nil {
		return nil, err
	}
	switch f {
	case Turtle:
		return r.newParser(src, dialectTurtle, base).graph()
	case NTriples:
		return r.newParser(src, dialectNTriples, "").graph()
	case JSONLD:
		return r.parseJSONLD(src, base, r.fetcher(ctx, &slot, len(data)))
	}
	return nil, fmt.Errorf("rdf: unknown format %d", f)
}

// fetcher returns the function that loads remote contexts. It releases the slot while it waits for
// another host. Afterwards it needs a slot even for a small document, because the context may take
// far more work than the document itself.
func (r Reader) fetcher(ctx context.Context, slot *workSlot, size int) func(url string) ([]byte, error) {
	if r.Contexts == nil {
		return nil
	}
	return func(url string) ([]byte, error) {
		slot.release()
		defer slot.acquire(max(size, largeBytes))
		return r.Contexts(ctx, url)
	}
}

// ParsePatch reads a patch. Relative IRIs resolve against base, the URL of the document to change.
func (r Reader) ParsePatch(data []byte, f PatchFormat, base string) (*Patch, error) {
	var slot workSlot
	slot.acquire(len(data))
	defer slot.release()
	src, err := r.decodeText(data)
	if err != nil {
		return nil, err
	}
	var patch *Patch
	switch f {
	case N3Patch:
		patch, err = parseN3Patch(r.newParser(src, dialectN3, base))
	case SPARQLUpdate:
		patch, err = parseUpdate(r.newParser(src, dialectSPARQL, base))
	default:
		err = fmt.Errorf("rdf: unknown patch format %d", f)
	}
	if err != nil {
		return nil, err
	}
	patch.maxWeight, patch.workFloor = r.maxWeight(r.maxBytes()), int(r.scaled(workFloor))
	return patch, nil
}

// decodeText checks the size and the UTF-8 encoding, which all formats require, and drops a
// byte-order mark.
func (r Reader) decodeText(data []byte) (string, error) {
	if int64(len(data)) > r.maxBytes() {
		return "", failure(ErrTooLarge, "the RDF is too long; the limit is %s", bytesize.Readable(r.maxBytes()))
	}
	src := strings.TrimLeft(string(data), "\ufeff")
	if looksLikeUTF16(src) {
		return "", failure(ErrSyntax, "the text is UTF-16 or UTF-32; save it as UTF-8")
	}
	if utf8.ValidString(src) {
		return src, nil
	}
	at := 0
	for {
		c, size := utf8.DecodeRuneInString(src[at:])
		if c == utf8.RuneError && size == 1 {
			return "", failureAt(ErrSyntax, src, at, "byte 0x%02X is not UTF-8; save the text as UTF-8", src[at])
		}
		at += size
	}
}

func looksLikeUTF16(s string) bool {
	return len(s) >= 4 && (s[:2] == "\xff\xfe" || s[:2] == "\xfe\xff" ||
		s[0] == 0 && s[2] == 0 || s[1] == 0 && s[3] == 0)
}

func (r Reader) maxBytes() int64 {
	if r.MaxBytes > 0 {
		return r.MaxBytes
	}
	return defaultMaxBytes
}

func (r Reader) maxDepth() int {
	if r.MaxDepth > 0 {
		return r.MaxDepth
	}
	return defaultMaxDepth
}

// scaled raises a limit in proportion to how far MaxBytes is above its default.
func (r Reader) scaled(limit int64) int64 {
	return max(limit, int64(float64(limit)*float64(min(r.maxBytes(), noOverflow))/defaultMaxBytes))
}

// maxWeight bounds what an input of the given size may expand to.
func (r Reader) maxWeight(size int64) int64 {
	return r.scaled(expansionFloor) + min(expansionOfInput*min(size, noOverflow), expansionOfMaxSize*min(r.maxBytes(), noOverflow))
}

const tooMuchExpansion = "held in memory with every IRI written out, the triples pass the limit of %s for an input of this size"
