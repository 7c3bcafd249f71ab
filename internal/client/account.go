package client

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
)

// Owner manages an account.
type Owner struct {
	Server origin.Origin
	Signer Signer
	// Account may be "" if the credential has only one.
	Account string
}

func (o Owner) url(path string) string {
	address := o.Server.String() + account.APIPath + path
	if o.Account != "" {
		address += "?account=" + url.QueryEscape(o.Account)
	}
	return address
}

// Overview returns the account's addresses, keys and apps.
func (o Owner) Overview(ctx context.Context) (found overview.Overview, err error) {
	body, _, err := Request{URL: o.url(""), Signer: o.Signer}.call(ctx)
	if err == nil && json.Unmarshal(body, &found) != nil {
		err = errors.New(o.Server.String() + " did not answer as a nostrpod server does")
	}
	return found, err
}

// AddKey lists a public key in the profile.
func (o Owner) AddKey(ctx context.Context, key string) error {
	return postJSON(ctx, o.url("keys"), o.Signer, map[string]string{"key": key}, nil)
}

// LinkKey adds a key with a proof that the key itself has signed, so that it can then sign in.
func (o Owner) LinkKey(ctx context.Context, target overview.Overview, key Secret) error {
	proof, err := nip98.Sign(key.hex(), http.MethodPost, o.Server.String()+account.ProofPath(target.Name), nil)
	if err != nil {
		return err
	}
	return postJSON(ctx, o.url("keys"), o.Signer, map[string]string{"proof": proof}, nil)
}

// RevokeKey revokes a key, given as its id or as the key itself.
func (o Owner) RevokeKey(ctx context.Context, key string, force bool) error {
	return postJSON(ctx, o.url("keys/revoke"), o.Signer, struct {
		Key   string `json:"key"`
		Force bool   `json:"force"`
	}{key, force}, nil)
}

// AddScript returns new client credentials for a script.
func (o Owner) AddScript(ctx context.Context, name, folder string, readOnly bool) (credentials map[string]string, err error) {
	err = postJSON(ctx, o.url("scripts"), o.Signer, struct {
		Name     string `json:"name"`
		Folder   string `json:"folder"`
		ReadOnly bool   `json:"readOnly"`
	}{name, folder, readOnly}, &credentials)
	return credentials, err
}

// RemoveApps withdraws the access of the apps at a site, as the overview spells it. If no app
// has that site, it takes the argument for a client id.
func (o Owner) RemoveApps(ctx context.Context, which string) error {
	found, err := o.Overview(ctx)
	if err != nil {
		return err
	}
	// People copy a site from the address bar, with its scheme and a slash.
	site := strings.TrimSuffix(strings.TrimPrefix(which, "https://"), "/")
	atSite := slices.DeleteFunc(found.Apps, func(app apps.Status) bool {
		return app.IsScript() || !slices.Contains(app.Sites(), site) && !slices.Contains(app.Sites(), "http://"+site)
	})
	if len(atSite) == 0 {
		return postJSON(ctx, o.url("apps/remove"), o.Signer, map[string]string{"client": which}, nil)
	}
	for _, app := range atSite {
		named := map[string]string{"id": string(app.ID)}
		if app.ID == "" { // An older server knows only the client id.
			named = map[string]string{"client": app.Client}
		}
		if err := postJSON(ctx, o.url("apps/remove"), o.Signer, named, nil); err != nil {
			return err
		}
	}
	return nil
}
