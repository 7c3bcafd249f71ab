package accountpage

import (
	"net/http"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
)

// maxPeople bounds the names that one request has looked up.
const maxPeople = 100

var sharePage = web.Parse(templates, "share.html", "entries.html")

// audience is a choice on the sharing page.
type audience string

const (
	asFolder audience = "folder"
	onlyMe   audience = "me"
	anyone   audience = "anyone"
	people   audience = "people"
)

func audienceOf(s podfs.Sharing) audience {
	switch {
	case s.Inherited:
		return asFolder
	case s.Anyone:
		return anyone
	case len(s.People)+len(s.Groups) > 0:
		return people
	}
	return onlyMe
}

// person is written as a user would: a key as its npub.
type person struct {
	podfs.Person
	Name string
}

func (h *Handler) sharePage(w http.ResponseWriter, r *http.Request, by account.Session) error {
	path, err := parsePath(r.URL.Query().Get("path"))
	if err != nil {
		return err
	}
	if path == resource.Root {
		http.Redirect(w, r, filesPath, http.StatusSeeOther)
		return nil
	}
	sharing, err := h.Pods.AsOwner(by.Account).Sharing(r.Context(), path)
	if err != nil {
		return err
	}
	var shown []person
	for _, p := range sharing.People {
		shown = append(shown, person{Person: p})
		if key, err := didresolver.ParseKey(p.ID); err == nil {
			shown[len(shown)-1] = person{podfs.Person{ID: key.Npub(), Edits: p.Edits}, h.nameOf(r, key)}
		}
	}
	groups, err := h.groupsFor(r.Context(), by.Account, sharing.Groups)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, sharePage, struct {
		web.Listing
		URL      string
		Sharing  podfs.Sharing
		Audience audience
		People   []person
		Groups   []group
	}{
		web.ListingOf(podfs.Folder{Pod: by.Account, Path: path}, hrefOf),
		strings.TrimSuffix(h.Pods.URL(by.Account), "/") + path.String(), sharing, audienceOf(sharing), shown, groups,
	})
}

// nameOf is only a courtesy, so a failure gives "".
func (h *Handler) nameOf(r *http.Request, key didresolver.Key) string {
	event, _ := h.Events.Latest(r.Context(), key, nostr.KindProfileMetadata)
	if event == nil {
		return ""
	}
	return didresolver.NewDocument(key, event).Profile.Name
}

func (h *Handler) share(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct {
		Path     string
		Audience audience
		People   []podfs.Person
		Groups   []podfs.Person
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	path, err := parsePath(form.Path)
	if err != nil {
		return nil, err
	}
	sharing := podfs.Sharing{Inherited: form.Audience == asFolder, Anyone: form.Audience == anyone}
	switch form.Audience {
	case asFolder, onlyMe:
	case anyone, people:
		if sharing.People, err = h.findPeople(r, form.People); err != nil {
			return nil, err
		}
		if sharing.Groups = form.Groups; form.Audience == people && len(sharing.People)+len(sharing.Groups) == 0 {
			return nil, problem.New(http.StatusBadRequest, "Name at least one person, by npub or WebID, or choose a list.")
		}
	default:
		return nil, problem.New(http.StatusBadRequest, `"audience" must be folder, me, people or anyone.`)
	}
	return nil, h.Pods.AsOwner(by.Account).Share(r.Context(), path, sharing)
}

func (h *Handler) findPeople(r *http.Request, named []podfs.Person) (found []podfs.Person, err error) {
	named = slices.DeleteFunc(named, func(p podfs.Person) bool { return strings.TrimSpace(p.ID) == "" })
	if len(named) > maxPeople {
		return nil, problem.New(http.StatusBadRequest, "Name at most %d people. For more, use a group in an ACL.", maxPeople)
	}
	for i, p := range named {
		// An app may have shared with another kind of DID.
		if p.ID = strings.TrimSpace(p.ID); !strings.HasPrefix(p.ID, "did:key:") {
			subject, err := h.Doctor.Find(r.Context(), p.ID)
			if refusal, ok := problem.From(err); ok {
				return nil, problem.New(refusal.Status, "Person %d: %s", i+1, refusal.Detail)
			} else if err != nil {
				return nil, err
			}
			p.ID = subject.ID()
		}
		found = append(found, p)
	}
	return found, nil
}
