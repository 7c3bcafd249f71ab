package idp

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// userInfo follows OpenID Connect Core 5.3. It gives only the WebID, since everything else
// about a user is in the profile.
func (p *Provider) userInfo(w http.ResponseWriter, r *http.Request) error {
	agent, err := p.Auth.Authenticate(r, p.Site.URL.RequestURL(r))
	switch {
	case err != nil:
		return err
	case !agent.Authenticated():
		return problem.New(http.StatusUnauthorized, "sign-in-required", "Send the app's access token.").With("WWW-Authenticate", "DPoP, Bearer")
	case agent.Grant() == "":
		// Other credentials name somebody whom this provider has not signed in.
		return problem.New(http.StatusUnauthorized, "app-token-required", "That is no access token of an app that signed in here. Send the one that this provider gave the app.").
			With("WWW-Authenticate", `DPoP error="invalid_token", Bearer error="invalid_token"`)
	}
	jsonbody.Write(w, http.StatusOK, map[string]string{"sub": agent.IDs()[0], "webid": agent.IDs()[0]})
	return nil
}
