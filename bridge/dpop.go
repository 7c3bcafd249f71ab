package bridge

import (
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// proofWindow is how far a proof's date may be from the clock, either way.
const proofWindow = 2 * time.Minute

// badProof marks an error in the DPoP proof itself, which a new access token would
// not fix.
type badProof struct{ error }

func (e badProof) Unwrap() error { return e.error }

// checkProof verifies r's DPoP proof, if token is bound to a key (RFC 9449, 4.3). The
// returned function marks the proof as used. Call it only once the token is verified
// too, so that a caller without a valid token cannot fill the ledger.
func (a *Authenticator) checkProof(r *http.Request, target string, token *jose.Token, compact string) (markUsed func() error, err error) {
	if token.Claims.Confirmation == nil {
		return func() error { return nil }, nil
	}
	proofs := r.Header.Values("DPoP")
	if len(proofs) != 1 {
		return nil, badProof{fault.New(fault.Unauthenticated, "proof-required", "the token is bound to a key, so the request needs one DPoP header with a proof")}
	}
	proof, err := jose.Parse(proofs[0])
	if err == nil {
		err = checkProofClaims(proof, r.Method, target, compact, a.options.Now())
	}
	var key crypto.PublicKey
	if err == nil {
		key, err = jose.ParseJWK(proof.Header.JWK)
	}
	if err == nil && jose.Thumbprint(key) != token.Claims.Confirmation.Thumbprint {
		return nil, fault.New(fault.Unauthenticated, "wrong-proof-key", "the DPoP proof's key is not the one that the token is bound to")
	}
	if err == nil {
		err = proof.Verify(key)
	}
	if err != nil {
		return nil, badProof{fmt.Errorf("the DPoP proof: %w", err)}
	}
	return func() error {
		id := token.Claims.Confirmation.Thumbprint + " " + proof.Claims.ID
		fresh, err := a.options.Spent.Spend(r.Context(), []byte(id), proof.Claims.IssuedAt.Time().Add(proofWindow+time.Second))
		if err != nil {
			return serverError{err}
		}
		if !fresh {
			return badProof{fault.New(fault.Unauthenticated, "token-replayed", "the DPoP proof was used before; make one for each request")}
		}
		return nil
	}, nil
}

func checkProofClaims(proof *jose.Token, method, target, token string, now time.Time) error {
	// A request has no fragment, so a "#" in its path is part of the name.
	target, _, _ = strings.Cut(target, "?")
	signed, _, _ := strings.Cut(proof.Claims.URL, "#")
	signed, _, _ = strings.Cut(signed, "?")
	switch claims := &proof.Claims; {
	case !proof.Header.Is("dpop+jwt"):
		return errors.New(`its "typ" must be dpop+jwt`)
	case claims.ID == "":
		return errors.New(`it needs a "jti"`)
	case claims.Method != method:
		return fault.New(fault.Unauthenticated, "wrong-method", "it is for the method %s, but the request is %s", claims.Method, method)
	case !sameURL(signed, target):
		return fault.New(fault.Unauthenticated, "wrong-url", "it is for %s, but this server knows the request as %s; use that URL, or have the operator correct the server's URL",
			claims.URL, target).WithSetting("--url")
	case now.Sub(claims.IssuedAt.Time()).Abs() > proofWindow:
		return wrongDate(claims.IssuedAt.Time(), now,
			fmt.Errorf("it is dated %d and the server's clock says %d; they may differ by %s", claims.IssuedAt, now.Unix(), proofWindow))
	case claims.TokenHash != "" && claims.TokenHash != jose.Hash([]byte(token)):
		// Inrupt's clients send none, so it cannot be required.
		return errors.New(`its "ath" is the hash of another token`)
	}
	return nil
}
