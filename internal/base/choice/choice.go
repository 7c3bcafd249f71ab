// Package choice reads a setting that is one of a few words.
package choice

import (
	"fmt"
	"slices"
	"strings"
)

// Read sets target to the choice that text names, ignoring letter case and outer spaces.
func Read[T ~string](target *T, text []byte, choices ...T) error {
	word := T(strings.ToLower(strings.TrimSpace(string(text))))
	if !slices.Contains(choices, word) {
		return fmt.Errorf("%q is not one of %v", text, choices)
	}
	*target = word
	return nil
}
