package webid

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const maxScripts = 8

// reader never fetches a JSON-LD context, because whoever serves a context could
// change which keys the profile lists.
var reader = rdf.Reader{SkipUnknownContexts: true}

// fallbackContext defines the terms that a document's own context leaves out. People
// edit profiles as plain JSON, and a "revoked" that they add must count even if their
// context does not define it.
const fallbackContext = `{
	"id": "@id", "type": "@type", "sec": "` + ns.Sec + `", "owl": "` + ns.OWL + `", "schema": "` + ns.Schema + `", "solid": "` + ns.Solid + `", "lws": "` + ns.LWS + `",
	"sameAs": {"@id": "owl:sameAs", "@type": "@id"},
	"oidcIssuer": {"@id": "solid:oidcIssuer", "@type": "@id"},
	"service": {"@id": "` + ns.DID + `service", "@type": "@id"},
	"serviceEndpoint": {"@id": "` + ns.DID + `serviceEndpoint", "@type": "@id"},
	"controller": {"@id": "sec:controller", "@type": "@id"},
	"verificationMethod": {"@id": "sec:verificationMethod", "@type": "@id"},
	"authentication": {"@id": "sec:authenticationMethod", "@type": "@id"},
	"assertionMethod": {"@id": "sec:assertionMethod", "@type": "@id"},
	"capabilityInvocation": {"@id": "sec:capabilityInvocationMethod", "@type": "@id"},
	"capabilityDelegation": {"@id": "sec:capabilityDelegationMethod", "@type": "@id"},
	"keyAgreement": {"@id": "sec:keyAgreementMethod", "@type": "@id"},
	"Multikey": "sec:Multikey", "JsonWebKey": "sec:JsonWebKey",
	"secretKeyJwk": {"@id": "sec:secretKeyJwk", "@type": "@json"}, "secretKeyMultibase": "sec:secretKeyMultibase",
	"alsoKnownAs": {"@id": "` + ns.AS + `alsoKnownAs", "@type": "@id"},
	"publicKeyJwk": {"@id": "sec:publicKeyJwk", "@type": "@json"},
	"publicKeyMultibase": "sec:publicKeyMultibase", "expires": "sec:expiration", "revoked": "sec:revoked"
}`

// readJSON parses JSON-LD or plain JSON, with fallbackContext beneath its own
// context.
func readJSON(url string, body []byte) (*rdf.Graph, error) {
	var root map[string]json.RawMessage
	text := bytes.TrimSpace(bytes.TrimLeft(body, "\ufeff"))
	switch {
	case !json.Valid(text) || !utf8.Valid(text):
		return reader.Parse(context.Background(), body, rdf.JSONLD, url) // Its error says what is wrong and where.
	case json.Unmarshal(text, &root) != nil || root == nil:
		root = map[string]json.RawMessage{"@graph": text}
	}
	var own []json.RawMessage
	if given := root["@context"]; given != nil && json.Unmarshal(given, &own) != nil {
		own = append(own, given)
	}
	// Each part is valid JSON, so neither can fail.
	root["@context"], _ = json.Marshal(append([]json.RawMessage{json.RawMessage(fallbackContext)}, own...))
	body, _ = json.Marshal(root)
	return reader.Parse(context.Background(), body, rdf.JSONLD, url)
}

// Parse reads the document at id's URL: JSON-LD, plain CID JSON, Turtle, or HTML with
// JSON-LD in script elements.
func Parse(id ID, mediaType string, body []byte) (*Profile, error) {
	return parse(id, id.Document(), mediaType, body)
}

func parse(id ID, url, mediaType string, body []byte) (*Profile, error) {
	g, err := graphOf(url, mediaType, body)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", url, err)
	}
	return readProfile(id, url, g), nil
}

func graphOf(url, mediaType string, body []byte) (*rdf.Graph, error) {
	if format, ok := rdf.FormatOf(mediaType); ok && format != rdf.JSONLD {
		return reader.Parse(context.Background(), body, format, url)
	}
	essence, _, _ := strings.Cut(strings.ToLower(mediaType), ";")
	switch essence = strings.TrimSpace(essence); {
	case essence == "text/html", essence == "application/xhtml+xml":
		return readHTML(url, body)
	case essence == "application/json", essence == "application/cid", strings.HasSuffix(essence, "+json"):
		return readJSON(url, body)
	case essence == "text/n3":
		return reader.Parse(context.Background(), body, rdf.Turtle, url)
	}
	return nil, fmt.Errorf("it is served as %.100q; serve it as text/turtle or application/ld+json", essence)
}

// readHTML merges a page's JSON-LD scripts. A broken one is an error, because it
// might have held a revocation.
func readHTML(url string, page []byte) (*rdf.Graph, error) {
	merged, found := rdf.NewGraph(), 0
	for tokens := html.NewTokenizer(bytes.NewReader(page)); tokens.Next() != html.ErrorToken; {
		if !isJSONLDScript(tokens.Token()) || tokens.Next() != html.TextToken {
			continue
		}
		if found++; found > maxScripts {
			return nil, fmt.Errorf("the page has more than %d JSON-LD scripts", maxScripts)
		}
		g, err := readJSON(url, tokens.Text())
		if err != nil {
			return nil, fmt.Errorf("JSON-LD script %d: %w", found, err)
		}
		relabel := func(t rdf.Term) rdf.Term {
			if t.Kind == rdf.KindBlank {
				return rdf.Blank(strconv.Itoa(found) + "-" + t.Value)
			}
			return t
		}
		for t := range g.All() {
			merged.Add(rdf.Triple{S: relabel(t.S), P: t.P, O: relabel(t.O)})
		}
	}
	if found == 0 {
		return nil, errors.New(`the page has no <script type="application/ld+json">`)
	}
	return merged, nil
}

func isJSONLDScript(tag html.Token) bool {
	if tag.Type != html.StartTagToken || tag.Data != "script" {
		return false
	}
	for _, attribute := range tag.Attr {
		if format, _ := rdf.FormatOf(attribute.Val); attribute.Key == "type" && format == rdf.JSONLD {
			return true
		}
	}
	return false
}
