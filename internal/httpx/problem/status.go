package problem

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// statuses is the one place where a kind of refusal gets its HTTP status.
var statuses = map[fault.Kind]int{
	fault.Invalid:            http.StatusBadRequest,
	fault.Unprocessable:      http.StatusUnprocessableEntity,
	fault.Unauthenticated:    http.StatusUnauthorized,
	fault.Denied:             http.StatusForbidden,
	fault.NotFound:           http.StatusNotFound,
	fault.NotAllowed:         http.StatusMethodNotAllowed,
	fault.Conflict:           http.StatusConflict,
	fault.PreconditionFailed: http.StatusPreconditionFailed,
	fault.TooLarge:           http.StatusRequestEntityTooLarge,
	fault.PathTooLong:        http.StatusRequestURITooLong,
	fault.UnsupportedType:    http.StatusUnsupportedMediaType,
	fault.NoSpace:            http.StatusInsufficientStorage,
	fault.RateLimited:        http.StatusTooManyRequests,
	fault.Unavailable:        http.StatusServiceUnavailable,
}

// From returns the problem that err stands for: an *Error in its chain, or the
// translation of a *fault.Error. It reports false for the server's own failures.
func From(err error) (*Error, bool) {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal, true
	}
	cause, ok := fault.As(err)
	if !ok {
		return nil, false
	}
	status := statuses[cause.Kind]
	refusal := &Error{Status: status, Title: http.StatusText(status), Code: cause.Code, Detail: cause.Detail, Setting: cause.Setting}
	if cause.RetryAfter > 0 {
		refusal = refusal.With("Retry-After", strconv.Itoa(max(int(cause.RetryAfter.Seconds()), 1)))
	}
	if cause.Location != "" {
		refusal = refusal.With("Location", cause.Location)
	}
	return refusal, true
}
