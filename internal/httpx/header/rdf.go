package header

import (
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// RDFFormats is what RDF is served as, in order of the server's preference.
var RDFFormats = []rdf.Format{rdf.Turtle, rdf.JSONLD, rdf.NTriples}

// PrefersRDF also counts the types by which verifiers ask for plain JSON.
func PrefersRDF(accept []string, format rdf.Format) Preference {
	own := Prefers(accept, format.MediaType())
	if own == 0 && format == rdf.JSONLD && !namesJSONLD(accept) {
		return max(Prefers(accept, "application/json"), Prefers(accept, "application/cid"))
	}
	return own
}

// namesJSONLD tells a refusal of JSON-LD, by q=0, from not mentioning it.
func namesJSONLD(accept []string) bool {
	return Prefers(append(slices.Clip(accept), "*/*"), rdf.JSONLD.MediaType()) == 0
}

// ChooseRDF returns the format that the client likes best, and favourite in a tie.
func ChooseRDF(accept []string, favourite rdf.Format) (rdf.Format, error) {
	best, weight := favourite, PrefersRDF(accept, favourite)
	for _, format := range RDFFormats {
		if w := PrefersRDF(accept, format); w > weight {
			best, weight = format, w
		}
	}
	if weight == 0 {
		return 0, problem.New(http.StatusNotAcceptable, "not-acceptable", "This resource is RDF. Accept one of %s.", rdf.MediaTypes)
	}
	return best, nil
}
