package signin

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncose"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// A challenge is an expiry time and random bytes, followed by their MAC. challengeBody is
// its length without the MAC.
const challengeBody = 8 + 16

var algorithms = []protocol.CredentialParameter{
	{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgES256},
	{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgEdDSA},
	{Type: protocol.PublicKeyCredentialType, Algorithm: webauthncose.AlgRS256},
}

// Passkeys runs WebAuthn's two ceremonies, registration and sign-in. A challenge carries
// its own MAC, so an anonymous request for one stores nothing. It is recorded as used when
// it is answered.
type Passkeys struct {
	URL      origin.Origin
	Accounts *account.Service
	Spent    bridge.Ledger
	Secret   []byte
}

func (p *Passkeys) relyingParty() string { return (&url.URL{Host: p.URL.Host()}).Hostname() }

// withMAC appends a MAC that ties a challenge to the account for which a passkey is being
// made. For a sign-in, name is "".
func (p *Passkeys) withMAC(body []byte, name podfs.Name) []byte {
	mac := hmac.New(sha256.New, p.Secret)
	mac.Write([]byte("passkey " + name + " "))
	mac.Write(body)
	return mac.Sum(body[:len(body):len(body)])
}

func (p *Passkeys) challenge(name podfs.Name) protocol.URLEncodedBase64 {
	body := binary.BigEndian.AppendUint64(nil, uint64(p.Accounts.Now().Add(challengeLifetime).Unix()))
	return p.withMAC(append(body, rand.Text()[:challengeBody-len(body)]...), name)
}

func (p *Passkeys) spend(ctx context.Context, encoded string, name podfs.Name) error {
	challenge, _ := base64.RawURLEncoding.DecodeString(encoded) // Bad base64 fails the next check.
	if len(challenge) < challengeBody || !hmac.Equal(challenge, p.withMAC(challenge[:challengeBody], name)) {
		return refusePasskey(errors.New("it answers no challenge of this server"))
	}
	expires := time.Unix(int64(binary.BigEndian.Uint64(challenge)), 0)
	if !p.Accounts.Now().Before(expires) {
		return refusePasskey(errors.New("it took too long"))
	}
	fresh, err := p.Spent.Spend(ctx, challenge, expires)
	if err == nil && !fresh {
		return problem.New(http.StatusUnauthorized, "passkey-replayed", "The passkey's answer was used before. Try again.")
	}
	return err
}

// anyKeyOrder accepts the authenticators in use that do not sort the keys of their CBOR maps.
var anyKeyOrder = protocol.WithResponsePolicy(protocol.ResponsePolicy{AllowNonCanonicalKeyOrder: true})

func refusePasskey(cause error) error {
	return problem.New(http.StatusUnauthorized, "passkey-refused", "The passkey was refused: %v. Try again.", cause)
}

// CreationOptions returns what a browser needs to make a passkey for an account.
func (p *Passkeys) CreationOptions(ctx context.Context, name podfs.Name) (*protocol.PublicKeyCredentialCreationOptions, error) {
	handle := p.withMAC(nil, "/"+name) // A plain hash would give the name away (WebAuthn 14.6.1).
	options := &protocol.PublicKeyCredentialCreationOptions{
		Challenge: p.challenge(name), Parameters: algorithms, Attestation: protocol.PreferNoAttestation,
		RelyingParty: protocol.RelyingPartyEntity{ID: p.relyingParty(), CredentialEntity: protocol.CredentialEntity{Name: p.URL.Host()}},
		User: protocol.UserEntity{
			ID: protocol.URLEncodedBase64(handle), DisplayName: name.String(), CredentialEntity: protocol.CredentialEntity{Name: name.String()},
		},
		// A passkey is the only factor, so the device must check who holds it.
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementRequired, RequireResidentKey: new(true), UserVerification: protocol.VerificationRequired,
		},
	}
	existing, err := p.Accounts.Store.Passkeys(ctx, name)
	for _, passkey := range existing {
		options.CredentialExcludeList = append(options.CredentialExcludeList, protocol.CredentialDescriptor{Type: protocol.PublicKeyCredentialType, CredentialID: passkey.ID})
	}
	return options, err
}

// Create checks the browser's answer to CreationOptions, and adds the passkey.
func (p *Passkeys) Create(ctx context.Context, name podfs.Name, answer []byte) error {
	parsed, err := protocol.ParseCredentialCreationResponseBytes(answer, anyKeyOrder)
	if err != nil {
		return refusePasskey(err)
	}
	challenge := parsed.Response.CollectedClientData.Challenge
	const crossOrigin, verifyUser, verifyPresence = false, true, true
	_, err = parsed.Verify(ctx, challenge, p.relyingParty(), []string{p.URL.String()}, nil, nil, protocol.TopOriginExplicitVerificationMode,
		crossOrigin, verifyUser, verifyPresence, nil, algorithms, protocol.AttestationPolicy{}, protocol.SignaturePolicy{})
	if err != nil {
		return refusePasskey(err)
	}
	if err := p.spend(ctx, challenge, name); err != nil {
		return err
	}
	made := parsed.Response.AttestationObject.AuthData
	jwk, err := coseToJWK(made.AttData.CredentialPublicKey)
	if err != nil {
		return refusePasskey(err)
	}
	return p.Accounts.AddPasskey(ctx, account.Passkey{ID: made.AttData.CredentialID, Account: name, JWK: jwk, Counter: made.Counter})
}

// verifySignIn checks a browser's answer to a sign-in challenge. It takes the account from
// the stored credential, and never from the browser.
func (p *Passkeys) verifySignIn(ctx context.Context, answer []byte) (none account.Session, _ error) {
	parsed, err := protocol.ParseCredentialRequestResponseBytes(answer, anyKeyOrder)
	if err != nil {
		return none, refusePasskey(err)
	}
	passkey, err := p.Accounts.Passkey(ctx, parsed.RawID)
	if err != nil {
		return none, err
	}
	if passkey == nil {
		return none, problem.New(http.StatusUnauthorized, "passkey-unknown", "This passkey belongs to no account here, or was revoked. Sign in another way.")
	}
	key, err := jwkToCOSE(passkey.JWK)
	if err != nil {
		return none, refusePasskey(err)
	}
	challenge := parsed.Response.CollectedClientData.Challenge
	const crossOrigin, verifyUser, verifyPresence = false, true, true
	err = parsed.Verify(challenge, p.relyingParty(), "", []string{p.URL.String()}, nil, nil, protocol.TopOriginExplicitVerificationMode,
		crossOrigin, verifyUser, verifyPresence, key, protocol.SignaturePolicy{})
	if err != nil {
		return none, refusePasskey(err)
	}
	if err := p.spend(ctx, challenge, ""); err != nil {
		return none, err
	}
	return p.Accounts.UsePasskey(ctx, passkey, parsed.Response.AuthenticatorData.Counter)
}

func (h *Handler) passkeyOptions(w http.ResponseWriter, _ *http.Request) error {
	jsonbody.Write(w, http.StatusOK, protocol.PublicKeyCredentialRequestOptions{
		Challenge: h.Passkeys.challenge(""), RelyingPartyID: h.Passkeys.relyingParty(), UserVerification: protocol.VerificationRequired,
	})
	return nil
}

func (h *Handler) signInWithPasskey(w http.ResponseWriter, r *http.Request) error {
	if err := h.Accounts.CountAttempt("passkey", ratelimit.Addr(r)); err != nil {
		return err
	}
	answer, err := jsonbody.Bytes(w, r)
	if err != nil {
		return err
	}
	session, err := h.Passkeys.verifySignIn(r.Context(), answer)
	if err != nil {
		return err
	}
	return h.finishSignIn(w, r, session)
}
