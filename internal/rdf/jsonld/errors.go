package jsonld

import (
	"errors"
	"fmt"
	"strings"

	"github.com/piprate/json-gold/ld"
)

// Fault says what is wrong with a document.
type Fault uint8

// The faults.
const (
	Malformed Fault = iota + 1
	TooLarge        // for Limits other than Depth
	TooDeep
	FixedLimit
	NoContext
)

// Error is a refusal that is fit to show to whoever sent the document.
type Error struct {
	Fault  Fault
	Reason string
	Offset int // in bytes, or -1 if the fault has no one place
}

func (e *Error) Error() string { return e.Reason }

func refuse(fault Fault, format string, args ...any) *Error {
	return &Error{Fault: fault, Reason: fmt.Sprintf(format, args...), Offset: -1}
}

// Excerpt shortens input that an error message quotes.
func Excerpt(s string) string {
	const most = 200
	if len(s) <= most {
		return s
	}
	return strings.ToValidUTF8(s[:most], "") + "…"
}

// catchPanics runs call and turns a panic into an error. json-gold panics on many malformed
// documents, and the decoder panics with an *Error.
func catchPanics[T any](call func() (T, error)) (result T, err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case *Error:
			err = r
		default:
			err = refuse(Malformed, "not valid JSON-LD: a keyword or a term has a value of the wrong kind, or an IRI is malformed")
		}
	}()
	return call()
}

// asError turns an error of json-gold into an *Error.
func asError(err error) error {
	if ours, ok := errors.AsType[*Error](err); ok {
		return ours
	}
	return refuse(Malformed, "not valid JSON-LD: %s", Excerpt(err.Error()))
}

func hasCode(err error, code ld.ErrorCode) bool {
	theirs, ok := errors.AsType[*ld.JsonLdError](err)
	return ok && theirs.Code == code
}
