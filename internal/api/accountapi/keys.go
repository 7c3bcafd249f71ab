package accountapi

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/kind0"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/webid"
)

const maxClaimRelays = 10

func (h *Handler) addKey(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	// Proof is a NIP-98 header that the new key signed for this account. Without it, Key is
	// listed in the profile, and signs in only if its holder's kind 0 names the WebID.
	var form struct{ Key, Proof string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	if form.Proof == "" {
		key, err := account.ParseKey(form.Key)
		if err != nil {
			return nil, problem.New(http.StatusBadRequest, "bad-key", "The key cannot be read: %v.", err)
		}
		return nil, h.Accounts.AddKey(r.Context(), by.Account, key)
	}
	proof, err := nip98.Parse(form.Proof)
	if err == nil {
		err = proof.Check(h.Accounts.Now(), http.MethodPost, h.Site.URL.String()+account.ProofPath(by.Account))
	}
	if err != nil {
		return nil, problem.New(http.StatusForbidden, "bad-key-proof", "The proof of the new key is refused: %v.", err)
	}
	return map[string]didresolver.Key{"key": proof.Key}, h.Accounts.LinkKey(r.Context(), by.Account, proof.Key)
}

func (h *Handler) revokeKey(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct {
		Key   string
		Force bool
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	return nil, h.Accounts.RevokeKey(r.Context(), by, form.Key, form.Force)
}

// draftClaim returns the kind 0 for a key to sign, made from the newest that this
// relay has or that the page found elsewhere, and the relays to publish it to.
func (h *Handler) draftClaim(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	form := struct {
		Key    didresolver.Key
		WebID  webid.ID
		Events []json.RawMessage
	}{WebID: h.Accounts.Pods.WebID(by.Account)}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	old, err := h.newest(r.Context(), form.Key, nostr.KindProfileMetadata, form.Events)
	if err != nil {
		return nil, err
	}
	relayList, err := h.newest(r.Context(), form.Key, nostr.KindRelayListMetadata, form.Events)
	if err != nil {
		return nil, err
	}
	event, err := kind0.Claim(old, form.WebID)
	if err != nil {
		return nil, problem.New(http.StatusConflict, "nostr-profile-unreadable", "Your Nostr profile was left as it is: %v.", err)
	}

	relays := []string{h.Site.URL.WebSocket() + "/"}
	if relayList != nil {
		for _, service := range didresolver.NewDocument(form.Key, relayList).Service {
			if len(relays) < maxClaimRelays && !slices.Contains(relays, service.ServiceEndpoint) {
				relays = append(relays, service.ServiceEndpoint)
			}
		}
	}
	return struct {
		Event  *nostr.Event `json:"event"`
		Found  bool         `json:"found"`
		Relays []string     `json:"relays"`
	}{event, old != nil, relays}, nil
}

// newest returns a key's event of a replaceable kind: this relay's, or a newer one among those given.
func (h *Handler) newest(ctx context.Context, key didresolver.Key, kind int, given []json.RawMessage) (*nostr.Event, error) {
	var versions []*nostr.Event
	stored, err := h.Events.Latest(ctx, key, kind)
	if stored != nil {
		versions = append(versions, stored)
	}
	for _, text := range given {
		if event, err := signed.ParseEvent(text); err == nil && event.Kind == kind && event.PubKey == key.Hex() && signed.Verify(event) == nil {
			versions = append(versions, event)
		}
	}
	return kind0.Newest(versions), err
}

func (h *Handler) passkeyOptions(_ http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	return h.SignIn.Passkeys.CreationOptions(r.Context(), by.Account)
}

func (h *Handler) addPasskey(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	answer, err := jsonbody.Bytes(w, r)
	if err != nil {
		return nil, err
	}
	return nil, h.SignIn.Passkeys.Create(r.Context(), by.Account, answer)
}
