package bridge

import (
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/webid"
)

func (a *Authenticator) verifyNIP98(r *http.Request, header, url string) (Agent, error) {
	token, err := nip98.Parse(header)
	if err != nil {
		return Agent{}, err
	}
	if err := checkNIP98(token, a.options.Now(), r.Method, url); err != nil {
		return Agent{}, err
	}
	if err := a.bindBody(r, url, token.Payload); err != nil {
		return Agent{}, err
	}
	if err := a.rejectReplay(r, token); err != nil {
		return Agent{}, err
	}
	var hint webid.ID
	if token.WebID != "" {
		hint, _ = webid.ParseID(token.WebID) // A malformed hint is ignored.
	}
	agent, err := a.agentOf(r.Context(), token.Key, hint)
	if err != nil {
		return Agent{}, serverError{err}
	}
	return agent, nil
}

// checkNIP98 is token.Check with a code for its error. Those errors have no types,
// so it finds the cause by checking again with the token's own method and URL.
func checkNIP98(token *nip98.Token, now time.Time, method, url string) error {
	switch err := token.Check(now, method, url); {
	case err == nil:
		return nil
	case token.Check(now, token.Method, token.URL) != nil:
		return wrongDate(token.CreatedAt, now, err)
	case token.Check(now, method, token.URL) != nil:
		return fault.New(fault.Unauthenticated, "wrong-method", "%v", err)
	default:
		return fault.New(fault.Unauthenticated, "wrong-url", "%v", err)
	}
}

// rejectReplay lets the token of a write be used only once. Reads may be repeated.
func (a *Authenticator) rejectReplay(r *http.Request, token *nip98.Token) error {
	if r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions {
		return nil
	}
	fresh, err := a.options.Spent.Spend(r.Context(), token.Signature[:], token.CreatedAt.Add(nip98.Window+time.Second))
	if err != nil {
		return serverError{err}
	}
	if !fresh {
		return fault.New(fault.Unauthenticated, "token-replayed", `this token was used before, and a write's token is good once; to send the same write twice in a second, add a tag such as ["nonce", <random text>]`)
	}
	return nil
}

// bindBody ties the request's body to the token's payload tag. It wraps r.Body so
// that reading any other body ends in an error instead of io.EOF.
func (a *Authenticator) bindBody(r *http.Request, url string, signed *nip98.Sum) error {
	empty := r.ContentLength == 0
	switch {
	case signed == nil && !empty && a.options.RequirePayload:
		return fault.New(fault.Unauthenticated, "payload-required", `the body is not signed; add a "payload" tag with its SHA-256 in hex`).
			WithSetting("--require-payload")
	case signed == nil:
		return nil
	case empty:
		return comparePayload(*signed, sha256.Sum256(nil))
	}
	r.Body = &signedBody{r.Body, sha256.New(), func(received nip98.Sum) error {
		if err := comparePayload(*signed, received); err != nil {
			return a.unauthorized(NIP98, url, err)
		}
		return io.EOF
	}}
	return nil
}

func comparePayload(signed, received nip98.Sum) error {
	if signed != received {
		return fault.New(fault.Unauthenticated, "payload-mismatch", "the payload tag is %x, but the body's SHA-256 is %x; hash the bytes that are sent, not a JSON encoding of them", signed, received)
	}
	return nil
}

// signedBody hashes a body as it is read, and lets atEnd choose the final error.
type signedBody struct {
	io.ReadCloser
	hash  hash.Hash
	atEnd func(nip98.Sum) error
}

func (b *signedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.hash.Write(p[:n])
	if errors.Is(err, io.EOF) {
		// Return no bytes with the error. io.ReadFull drops an error that comes with the
		// last bytes that it needs.
		if err = b.atEnd(nip98.Sum(b.hash.Sum(nil))); !errors.Is(err, io.EOF) {
			return 0, err
		}
	}
	return n, err
}
