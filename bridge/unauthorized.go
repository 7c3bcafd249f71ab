package bridge

import (
	"errors"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/webid"
)

// unauthorized returns the 401 for a bad credential. The reason is a clause that both
// the detail and the challenge quote. If it has a code, the 401 takes that over.
func (a *Authenticator) unauthorized(scheme Scheme, url string, reason error) *problem.Error {
	refusal := problem.New(http.StatusUnauthorized, "bad-credentials", "The credentials are refused: %v.", reason)
	if cause, ok := fault.As(withCode(reason)); ok && cause.Kind == fault.Unauthenticated {
		refusal.Code = cause.Code
	}
	return refusal.With("WWW-Authenticate", a.challenges(scheme, url, reason))
}

// withCode gives codes to the errors of the packages that the bridge calls.
func withCode(reason error) error {
	switch {
	case errors.Is(reason, jose.ErrSignature), errors.Is(reason, signed.ErrSignature), errors.Is(reason, signed.ErrID):
		return fault.New(fault.Unauthenticated, "bad-signature", "%v", reason)
	case errors.Is(reason, jose.ErrExpired):
		return fault.New(fault.Unauthenticated, "token-expired", "%v", reason)
	case errors.Is(reason, jose.ErrNotYetValid):
		return fault.New(fault.Unauthenticated, "token-not-yet-valid", "%v", reason)
	case errors.Is(reason, webid.ErrNotFound):
		return fault.New(fault.Unauthenticated, "webid-not-found", "%v", reason)
	}
	return reason
}

// wrongDate gives a code to the reason why a credential's date is too far from now.
func wrongDate(date, now time.Time, reason error) error {
	if date.After(now) {
		return fault.New(fault.Unauthenticated, "token-not-yet-valid", "%v", reason)
	}
	return fault.New(fault.Unauthenticated, "token-expired", "%v", reason)
}
