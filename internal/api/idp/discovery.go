package idp

import (
	"encoding/json"
	"net/http"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
)

// configuration serves the metadata of both OpenID Connect Discovery and LWS. One document
// will do, since their members do not conflict.
func (p *Provider) configuration(w http.ResponseWriter, _ *http.Request) error {
	issuer := p.Site.URL.String()
	jsonbody.Write(w, http.StatusOK, map[string]any{
		"issuer":                 issuer,
		"authorization_endpoint": issuer + authorizePath,
		"token_endpoint":         issuer + tokenPath,
		"userinfo_endpoint":      issuer + userInfoPath,
		"registration_endpoint":  issuer + registerPath,
		"end_session_endpoint":   issuer + logoutPath,
		"jwks_uri":               issuer + keysPath,

		"scopes_supported":                               apps.Scopes,
		"claims_supported":                               []string{"iss", "sub", "webid", "azp", "auth_time"},
		"subject_types_supported":                        []string{"public"},
		"response_types_supported":                       []string{"code"},
		"response_modes_supported":                       responseModes,
		"grant_types_supported":                          []string{"authorization_code", "refresh_token", "client_credentials", grantExchange},
		"subject_token_types_supported":                  []bridge.TokenType{bridge.SelfSignedJWT, bridge.IDToken},
		"code_challenge_methods_supported":               []string{"S256"},
		"token_endpoint_auth_methods_supported":          authMethods,
		"id_token_signing_alg_values_supported":          apps.IDTokenAlgorithms,
		"dpop_signing_alg_values_supported":              proofAlgorithms,
		"authorization_response_iss_parameter_supported": true,
		"request_uri_parameter_supported":                false,
	})
	return nil
}

func (p *Provider) publicKeys(w http.ResponseWriter, r *http.Request) error {
	keys, err := p.Issuer.Keys(r.Context())
	if err != nil {
		return err
	}
	set := make([]map[string]string, len(keys))
	for i, key := range keys {
		set[i] = map[string]string{"kid": key.ID, "use": "sig", "alg": string(key.Algorithm())}
		if err := json.Unmarshal([]byte(key.PublicJWK), &set[i]); err != nil {
			return err
		}
	}
	jsonbody.Write(w, http.StatusOK, map[string][]map[string]string{"keys": set})
	return nil
}
