package archive

import (
	"cmp"
	"mime"
	"path"
	"regexp"
	"strings"
)

const (
	turtle = "text/turtle"
	jsonLD = "application/ld+json"

	// sniffLength is how many bytes of a file are used to guess its media type.
	sniffLength = 4096
)

// mediaTypes overrides the system's table, which may lack these extensions or map them
// differently.
var mediaTypes = map[string]string{
	".ttl": turtle, ".jsonld": jsonLD, ".nt": "application/n-triples", ".nq": "application/n-quads",
	".n3": "text/n3", ".trig": "application/trig", ".rdf": "application/rdf+xml",
	".md": "text/markdown", ".markdown": "text/markdown", ".txt": "text/plain", ".csv": "text/csv",
	".ics": "text/calendar", ".vcf": "text/x-vcard", ".xml": "application/xml", ".zip": "application/zip",
	".mp3": "audio/mpeg", ".mpga": "audio/mpeg", ".mp4": "video/mp4", ".webm": "video/webm",
}

func typeByExtension(name string) string {
	extension := strings.ToLower(path.Ext(name))
	known, _, _ := strings.Cut(mime.TypeByExtension(extension), ";")
	return cmp.Or(mediaTypes[extension], known, "application/octet-stream")
}

var (
	looksLikeJSON = regexp.MustCompile(`^\x{feff}?\s*(\[\s*)?\{`)
	looksLikeHTML = regexp.MustCompile(`(?i)^\x{feff}?\s*<(!doctype\s|html[\s>])`)
)

// rdfTypeOf guesses the format of a file that is known to hold RDF, from its first bytes. A
// profile may also be an HTML page with the RDF in a script element.
func rdfTypeOf(head []byte, isProfile bool) string {
	switch {
	case looksLikeJSON.Match(head):
		return jsonLD
	case isProfile && looksLikeHTML.Match(head):
		return "text/html"
	}
	return turtle
}
