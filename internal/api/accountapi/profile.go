package accountapi

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// restoreProfile names this server as the profile's issuer. The edit also rewrites the
// whole profile in the shape that verifiers expect.
func (h *Handler) restoreProfile(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	if err := jsonbody.Read(w, r, &struct{}{}); err != nil {
		return nil, err
	}
	return nil, h.Pods.EditProfile(r.Context(), by.Account, func(g *rdf.Graph) error {
		webid.NameIssuer(g, h.Pods.WebID(by.Account), h.Accounts.Issuer)
		return nil
	})
}

func (h *Handler) startCopying(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	if err := jsonbody.Read(w, r, &struct{}{}); err != nil {
		return nil, err
	}
	return nil, h.Copier.Start(r.Context(), by)
}

func (h *Handler) stopCopying(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	if err := jsonbody.Read(w, r, &struct{}{}); err != nil {
		return nil, err
	}
	return nil, h.Copier.Stop(r.Context(), by.Account)
}
