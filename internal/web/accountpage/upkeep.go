package accountpage

import (
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// restoreProfile names this issuer. The profile is thereby written anew, in the shape that verifiers expect.
func (h *Handler) restoreProfile(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	if err := jsonbody.Read(w, r, &struct{}{}); err != nil {
		return nil, err
	}
	return nil, h.Pods.EditProfile(r.Context(), by.Account, func(g *rdf.Graph) error {
		webid.NameIssuer(g, h.Pods.WebID(by.Account), h.Accounts.Issuer)
		return nil
	})
}

func (h *Handler) deleteAccount(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct{ Name string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	if !strings.EqualFold(strings.TrimSpace(form.Name), by.Account.String()) {
		return nil, problem.New(http.StatusBadRequest, "To delete the account, give its name, %s. Nothing has been deleted.", by.Account)
	}
	if err := h.Members.Delete(r.Context(), by.Account); err != nil {
		return nil, err
	}
	return nil, h.SignIn.End(w, r)
}
