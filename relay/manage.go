package relay

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/nbd-wtf/go-nostr/nip86"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
)

const maxManagementBody = 64 << 10

// serveManagement answers a NIP-86 call. khatru's own handler reads a body of
// any size, and checks neither the token's kind nor its method.
func (r *Relay) serveManagement(w http.ResponseWriter, req *http.Request) {
	var response nip86.Response
	body, status, err := r.readCall(w, req)
	if err == nil {
		// The call is not cancelled with the request, because a stored change must also reach
		// this process's copy of the lists.
		response.Result, err = r.call(context.WithoutCancel(req.Context()), body)
	}
	if err != nil {
		response = nip86.Response{Error: err.Error()}
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Nostr")
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(response) // This fails only if the client has gone.
}

// readCall returns the body of a request that an administrator has signed.
func (r *Relay) readCall(w http.ResponseWriter, req *http.Request) (body []byte, status int, err error) {
	if !r.requestsByAddress.Allow(ratelimit.Addr(req)) {
		return nil, http.StatusTooManyRequests, errors.New("too many requests from your address (--requests-per-minute)")
	}
	token, err := nip98.Parse(req.Header.Get("Authorization"))
	if err != nil {
		return nil, http.StatusUnauthorized, err
	}
	url := r.opts.URL.String()
	if r.opts.URL.HasRelayAt(token.URL) {
		url = token.URL
	}
	if err := token.Check(time.Now(), req.Method, url); err != nil {
		return nil, http.StatusUnauthorized, err
	}
	if !slices.Contains(r.opts.Admins, token.Key) {
		return nil, http.StatusUnauthorized, fmt.Errorf("%s is not an administrator of this relay (--relay-admin)", token.Key.Npub())
	}
	if body, err = io.ReadAll(http.MaxBytesReader(w, req.Body, maxManagementBody)); err != nil {
		return nil, http.StatusRequestEntityTooLarge, fmt.Errorf("the call could not be read within %d bytes", maxManagementBody)
	}
	if token.Payload == nil || *token.Payload != sha256.Sum256(body) {
		return nil, http.StatusUnauthorized, errors.New("the token needs a payload tag with the SHA-256 of the body")
	}
	// Each token works once, so that replaying a captured call cannot undo a later one.
	var fresh bool
	if err := r.safely(func() (err error) {
		fresh, err = r.opts.Spent.Spend(req.Context(), token.Signature[:], token.CreatedAt.Add(nip98.Window+time.Second))
		return err
	}); err != nil {
		return nil, http.StatusServiceUnavailable, err
	}
	if !fresh {
		return nil, http.StatusUnauthorized, errors.New("the token has been used; sign a new one, with a nonce tag if need be")
	}
	return body, http.StatusOK, nil
}
