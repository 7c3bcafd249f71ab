package header

import (
	"strconv"
	"strings"
)

// Preference is how much an Accept header wants a media type. Zero is not at all.
type Preference int

// Prefers weighs a media type by the most specific range that has it. At equal
// quality, a type that is named outweighs one that a wildcard covers.
func Prefers(accept []string, mediaType string) Preference {
	kind, _, _ := strings.Cut(mediaType, "/")
	specificity, thousandths, empty := 0, 0, true
	for element := range elements(accept) {
		empty = false
		name, parameters, _ := strings.Cut(element, ";")
		name = strings.TrimSpace(name)
		fit := 0
		switch prefix, wild := strings.CutSuffix(name, "/*"); {
		case strings.EqualFold(name, mediaType):
			fit = 3
		case wild && strings.EqualFold(prefix, kind):
			fit = 2
		case name == "*/*" || name == "*":
			fit = 1
		}
		if q := quality(parameters); fit > specificity || fit > 0 && fit == specificity && q > thousandths {
			specificity, thousandths = fit, q
		}
	}
	switch {
	case empty:
		return 1
	case thousandths == 0:
		return 0
	}
	return Preference(thousandths*4 + specificity)
}

func quality(parameters string) (thousandths int) {
	if text, ok := parameter(parameters, "q"); ok {
		if q, err := strconv.ParseFloat(text, 64); err == nil && q >= 0 && q < 1 {
			return int(q*1000 + 0.5)
		}
	}
	return 1000
}
