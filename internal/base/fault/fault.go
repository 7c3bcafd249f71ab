// Package fault is the typed error with which any layer refuses an operation.
// It says what went wrong and leaves it to a front end to choose a status.
package fault

import (
	"errors"
	"time"
)

// Kind is the class of a refusal. Callers branch on it, and front ends map it
// to their protocol's statuses.
type Kind uint8

// The kinds.
const (
	// Invalid input cannot be parsed.
	Invalid Kind = iota + 1
	// Unprocessable input was parsed, but its meaning breaks a rule.
	Unprocessable
	// Unauthenticated means that credentials are missing or wrong.
	Unauthenticated
	// Denied means that the caller is known and lacks the right.
	Denied
	NotFound
	// NotAllowed means that nobody can apply the operation to this target.
	NotAllowed
	// Conflict means that the operation does not fit the current state.
	Conflict
	// PreconditionFailed means that a condition set by the caller does not hold.
	PreconditionFailed
	TooLarge
	PathTooLong
	UnsupportedType
	// NoSpace means that a quota or a disk is full.
	NoSpace
	// RateLimited means that this caller must slow down.
	RateLimited
	// Unavailable means that there is no answer now, and a later try may succeed.
	Unavailable
)

// Code names the cause of a refusal for programs, such as "quota-exceeded".
// Releases keep every code, and docs/reference/errors.md lists them.
type Code string

// Error is a refusal that may be shown to the caller.
type Error struct {
	Kind Kind
	Code Code
	// Detail tells a person the cause and what they can do, in whole sentences.
	Detail string
	// Setting is the flag, such as "--quota", with which an operator can change the outcome.
	Setting string
	// RetryAfter, unless zero, is how long to wait before trying again.
	RetryAfter time.Duration
	// Location, unless empty, is the URL of what the operation conflicts with.
	Location string
}

// New returns a refusal whose detail is formatted as by Format.
func New(kind Kind, code Code, format string, args ...any) *Error {
	detail, setting := Format(format, args...)
	return &Error{Kind: kind, Code: code, Detail: detail, Setting: setting}
}

// Error is for logs and commands. Operators read those, so it names the setting.
func (e *Error) Error() string { return Sentence(e.Detail, e.Setting) }

// Is matches by code, so that a sentinel stands for every wording of its cause.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}

// WithSetting returns a copy of e that names a flag.
func (e *Error) WithSetting(flag string) *Error {
	with := *e
	with.Setting = flag
	return &with
}

// WithRetryAfter returns a copy of e that says when to try again.
func (e *Error) WithRetryAfter(wait time.Duration) *Error {
	with := *e
	with.RetryAfter = wait
	return &with
}

// WithLocation returns a copy of e that names what it conflicts with.
func (e *Error) WithLocation(url string) *Error {
	with := *e
	with.Location = url
	return &with
}

// As returns the refusal in err's chain, if there is one.
func As(err error) (*Error, bool) { return errors.AsType[*Error](err) }

// KindOf is zero for an error that is not a refusal.
func KindOf(err error) Kind {
	if refusal, ok := As(err); ok {
		return refusal.Kind
	}
	return 0
}

// IsFinal reports whether err is a refusal that trying again will not change.
func IsFinal(err error) bool {
	kind := KindOf(err)
	return kind != 0 && kind != Unavailable && kind != RateLimited
}
