// Package bytesize parses and formats sizes such as "512KiB".
package bytesize

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// Size is a number of bytes, written like 512KiB, 1.5 GB or 4096.
type Size int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1,
	"k": 1 << 10, "kib": 1 << 10, "kb": 1e3,
	"m": 1 << 20, "mib": 1 << 20, "mb": 1e6,
	"g": 1 << 30, "gib": 1 << 30, "gb": 1e9,
	"t": 1 << 40, "tib": 1 << 40, "tb": 1e12,
}

// UnmarshalText reads a size, ignoring letter case and spaces.
func (s *Size) UnmarshalText(text []byte) error {
	written := strings.ToLower(strings.TrimSpace(string(text)))
	digits := strings.TrimRightFunc(written, unicode.IsLetter)
	unit, known := sizeUnits[written[len(digits):]]
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || !known || number < 0 || number*unit >= math.MaxInt64 {
		return fmt.Errorf("%q is not a size, such as 512KiB or 1GiB", text)
	}
	*s = Size(number * unit)
	return nil
}

// String uses the largest binary unit that divides the size.
func (s Size) String() string {
	for _, unit := range []string{"B", "KiB", "MiB", "GiB"} {
		if s == 0 || s%1024 != 0 {
			return fmt.Sprintf("%d%s", int64(s), unit)
		}
		s /= 1024
	}
	return fmt.Sprintf("%dTiB", int64(s))
}

// Readable rounds a size for people to read, such as "1.5 MiB".
func Readable(bytes int64) string {
	size, units := float64(bytes), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for size >= 1000 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	digits := fmt.Sprintf("%.0f", size)
	if size < 10 {
		digits = strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0")
	}
	return digits + " " + units[0]
}
