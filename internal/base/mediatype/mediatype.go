// Package mediatype reads media types leniently.
package mediatype

import "strings"

// Essence is a media type without its parameters, in lower case.
func Essence(mediaType string) string {
	essence, _, _ := strings.Cut(mediaType, ";")
	return strings.ToLower(strings.TrimSpace(essence))
}
