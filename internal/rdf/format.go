package rdf

import "github.com/nostrpod/nostrpod/internal/base/mediatype"

// Format is a syntax for RDF documents.
type Format uint8

// The document formats.
const (
	Turtle Format = iota + 1
	NTriples
	JSONLD
)

// MediaTypes lists those of all the formats, for a header or a message.
const MediaTypes = "text/turtle, application/ld+json, application/n-triples"

// FormatOf returns the format that a Content-Type value names. Parameters are ignored.
func FormatOf(contentType string) (Format, bool) {
	switch mediatype.Essence(contentType) {
	case Turtle.MediaType(), "application/x-turtle":
		return Turtle, true
	case NTriples.MediaType():
		return NTriples, true
	case JSONLD.MediaType():
		return JSONLD, true
	}
	return 0, false
}

// MediaType returns the format's registered media type.
func (f Format) MediaType() string {
	switch f {
	case Turtle:
		return "text/turtle"
	case NTriples:
		return "application/n-triples"
	case JSONLD:
		return "application/ld+json"
	}
	return ""
}

// PatchFormat is a syntax for changes to a document.
type PatchFormat uint8

// The patch formats.
const (
	N3Patch PatchFormat = iota + 1
	SPARQLUpdate
)

// PatchFormatOf returns the patch format that a Content-Type value names. Parameters are ignored.
func PatchFormatOf(contentType string) (PatchFormat, bool) {
	switch mediatype.Essence(contentType) {
	case N3Patch.MediaType():
		return N3Patch, true
	case SPARQLUpdate.MediaType():
		return SPARQLUpdate, true
	}
	return 0, false
}

// MediaType returns the format's registered media type.
func (f PatchFormat) MediaType() string {
	switch f {
	case N3Patch:
		return "text/n3"
	case SPARQLUpdate:
		return "application/sparql-update"
	}
	return ""
}
