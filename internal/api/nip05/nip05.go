// Package nip05 makes name@host the Nostr address of each account with a key.
package nip05

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// Path is where clients ask.
const Path = "/.well-known/nostr.json"

// maxRelays is as many hints as a client will try.
const maxRelays = 8

// Directory answers NIP-05 lookups for the accounts.
type Directory struct {
	URL      origin.Origin
	Accounts *account.Service
	Events   didresolver.Events
}

type answer struct {
	Names  map[string]didresolver.Key   `json:"names"`
	Relays map[didresolver.Key][]string `json:"relays,omitempty"`
}

// Mount adds the route.
func (d *Directory) Mount(mux *http.ServeMux) {
	mux.Handle(Path, endpoint.API{http.MethodGet: d.lookup})
}

// lookup lists no names unless one is asked for, so that nobody can collect the members.
func (d *Directory) lookup(w http.ResponseWriter, r *http.Request) error {
	// The answer repeats the name as it was asked, because clients look for their own spelling.
	asked, found := r.URL.Query().Get("name"), answer{Names: map[string]didresolver.Key{}}
	key, err := d.keyOf(r.Context(), strings.TrimSpace(asked))
	if err != nil {
		return err
	}
	if key != nil {
		relays, err := d.relays(r.Context(), *key)
		if err != nil {
			return err
		}
		found.Names[asked], found.Relays = *key, map[didresolver.Key][]string{*key: relays}
	}
	jsonbody.Write(w, http.StatusOK, found)
	return nil
}

// keyOf returns the key for a name, or nil. If the account has several keys, it prefers
// one whose kind 0 gives this address.
func (d *Directory) keyOf(ctx context.Context, local string) (*didresolver.Key, error) {
	name, ok := d.account(local)
	if !ok {
		return nil, nil
	}
	keys, err := d.Accounts.NostrKeys(ctx, name)
	if len(keys) == 0 {
		return nil, err
	}
	for _, key := range keys {
		profile, err := d.Events.Latest(ctx, key, nostr.KindProfileMetadata)
		if err != nil {
			return nil, err
		}
		if profile != nil && strings.EqualFold(strings.TrimSpace(didresolver.NewDocument(key, profile).Profile.NIP05), local+"@"+d.URL.Host()) {
			return &key, nil
		}
	}
	return &keys[0], nil
}

// account returns the account for a name. "_" stands for the domain itself, and so for the
// owner of a pod at its root.
func (d *Directory) account(local string) (podfs.Name, bool) {
	if local == "_" {
		return d.Accounts.Pods.Owner(webid.ID(d.URL.String() + "/profile/card#me"))
	}
	name, err := podfs.ParseName(local)
	return name, err == nil
}

// relays returns this relay, followed by those that the key writes to (NIP-65).
func (d *Directory) relays(ctx context.Context, key didresolver.Key) ([]string, error) {
	relays := []string{d.URL.WebSocket()}
	list, err := d.Events.Latest(ctx, key, nostr.KindRelayListMetadata)
	if list == nil {
		return relays, err
	}
	list.Tags = slices.DeleteFunc(list.Tags, func(tag nostr.Tag) bool { return len(tag) > 2 && tag[2] == "read" })
	for _, service := range didresolver.NewDocument(key, list).Service {
		if len(relays) < maxRelays && service.ServiceEndpoint != relays[0]+"/" {
			relays = append(relays, service.ServiceEndpoint)
		}
	}
	return relays, nil
}
