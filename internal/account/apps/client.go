package apps

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// MaxName is how many characters of an app's or a script's name are kept.
const MaxName = 100

// Scopes are those that any app may ask for.
var Scopes = []string{"openid", "webid", "offline_access"}

// Client is the metadata that the server uses, from a registration or a Client ID document.
type Client struct {
	ID           string                `json:"client_id"`
	Name         string                `json:"client_name,omitempty"`
	Type         goidc.ApplicationType `json:"application_type,omitempty"`
	RedirectURIs []string              `json:"redirect_uris"`
	LogoutURIs   []string              `json:"post_logout_redirect_uris,omitempty"`
	GrantTypes   []goidc.GrantType     `json:"grant_types"`
	AuthMethod   goidc.AuthnMethod     `json:"token_endpoint_auth_method"`
	Algorithm    jose.Algorithm        `json:"id_token_signed_response_alg"`
}

// StoredClient is a Client as the Store keeps it. It must never be decoded from a request
// or a fetched document, or a stranger could choose SecretHash.
type StoredClient struct {
	Client
	SecretHash string `json:"secret_hash,omitempty"`
}

// Registration is what a new client is told (RFC 7591, 3.2.1).
type Registration struct {
	Client
	Secret string `json:"client_secret,omitempty"`
	// SecretExpires is always zero, which means never. Inrupt's client requires the member.
	SecretExpires int      `json:"client_secret_expires_at"`
	Scope         string   `json:"scope"`
	ResponseTypes []string `json:"response_types"`
}

// Register stores an app, and gives it an id and, if it authenticates, a secret.
func (s *Service) Register(ctx context.Context, app Client) (Registration, error) {
	registration := newRegistration(app)
	return registration, s.addClient(ctx, registration, "")
}

func newRegistration(client Client) Registration {
	r := Registration{Client: client, Scope: strings.Join(Scopes, " "), ResponseTypes: []string{"code"}}
	if r.ID = rand.Text(); r.AuthMethod != goidc.AuthnMethodNone {
		r.Secret = rand.Text() + rand.Text()
	}
	return r
}

func (s *Service) addClient(ctx context.Context, r Registration, owner podfs.Name) error {
	stored := StoredClient{Client: r.Client}
	if r.Secret != "" {
		stored.SecretHash = jose.Hash([]byte(r.Secret))
	}
	metadata, _ := json.Marshal(stored) // Strings always encode.
	return s.Store.AddClient(ctx, r.ID, owner, string(metadata), s.Accounts.Now().Unix())
}
