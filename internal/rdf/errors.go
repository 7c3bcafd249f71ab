package rdf

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
)

// The kinds of failure, for errors.Is. Each error's text names the cause and is fit to show to
// whoever sent the input.
var (
	ErrSyntax       = errors.New("syntax error")  // HTTP 400
	ErrInvalidPatch = errors.New("invalid patch") // HTTP 422
	ErrConflict     = errors.New("conflict")      // HTTP 409
	ErrTooLarge     = errors.New("too large")     // HTTP 413

	// ErrContext is an ErrSyntax for JSON-LD that may be valid, but whose context cannot be loaded.
	ErrContext = fmt.Errorf("%w", ErrSyntax)

	// ErrTooDeep is an ErrTooLarge caused by MaxDepth, and ErrFixedLimit is one caused by a limit
	// that cannot be configured. Every other ErrTooLarge depends on MaxBytes.
	ErrTooDeep    = fmt.Errorf("%w", ErrTooLarge)
	ErrFixedLimit = fmt.Errorf("%w", ErrTooLarge)
)

func failure(kind error, format string, args ...any) error {
	return fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
}

// failureAt is a failure at a byte offset of src, which it gives as line and column.
func failureAt(kind error, src string, offset int, format string, args ...any) error {
	before := src[:min(offset, len(src))]
	line := 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexAny(before, "\r\n")+1:])
	return fmt.Errorf("%w at line %d, column %d: %s", kind, line, column, fmt.Sprintf(format, args...))
}

func excerpt(s string) string { return jsonld.Excerpt(s) }

// bailout is a panic value that carries an error up through a recursive parser. recoverBailout
// turns it back into an error.
type bailout struct{ err error }

func recoverBailout(err *error) {
	switch r := recover().(type) {
	case nil:
	case bailout:
		*err = r.err
	default:
		panic(r)
	}
}
