package accountapi

import (
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// maxPeople bounds how many people one request can make the server look up.
const maxPeople = 100

func (h *Handler) share(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct {
		Path     string
		Audience account.Audience
		People   []podfs.Person
		Groups   []podfs.Person
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	path, err := account.ParseFilePath(form.Path)
	if err != nil {
		return nil, err
	}
	sharing := podfs.Sharing{Inherited: form.Audience == account.SameAsFolder, Anyone: form.Audience == account.Anyone}
	switch form.Audience {
	case account.SameAsFolder, account.OnlyOwner:
	case account.Anyone, account.NamedPeople:
		if sharing.People, err = h.findPeople(r, form.People); err != nil {
			return nil, err
		}
		if sharing.Groups = form.Groups; form.Audience == account.NamedPeople && len(sharing.People)+len(sharing.Groups) == 0 {
			return nil, problem.New(http.StatusBadRequest, "people-required", "Name at least one person, by npub or WebID, or choose a list.")
		}
	default:
		return nil, problem.New(http.StatusBadRequest, "bad-audience", `"audience" must be folder, me, people or anyone.`)
	}
	return nil, h.Pods.AsOwner(by.Account).Share(r.Context(), path, sharing)
}

func (h *Handler) findPeople(r *http.Request, named []podfs.Person) (found []podfs.Person, err error) {
	named = slices.DeleteFunc(named, func(p podfs.Person) bool { return strings.TrimSpace(p.ID) == "" })
	if len(named) > maxPeople {
		return nil, problem.New(http.StatusBadRequest, "too-many-people", "Name at most %d people. For more, use a group in an ACL.", maxPeople)
	}
	for i, p := range named {
		// A did:key is kept as it is. The doctor cannot look one up, but an app may have shared with one.
		if p.ID = strings.TrimSpace(p.ID); !strings.HasPrefix(p.ID, "did:key:") {
			subject, err := h.Doctor.Find(r.Context(), p.ID)
			if refusal, ok := problem.From(err); ok {
				return nil, problem.New(refusal.Status, refusal.Code, "Person %d: %s", i+1, refusal.Detail).WithSetting(refusal.Setting)
			} else if err != nil {
				return nil, err
			}
			p.ID = subject.ID()
		}
		found = append(found, p)
	}
	return found, nil
}
