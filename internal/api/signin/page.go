package signin

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

var (
	loginPage  = web.Parse(templates, "login.html")
	newPodPage = web.Parse(templates, "newpod.html")
)

// page shows the next step of signing in. Its script reloads it after each step.
func (h *Handler) page(w http.ResponseWriter, r *http.Request) error {
	session, err := h.Session(r)
	if err != nil {
		return err
	}
	// An app can require a more recent sign-in than the browser's current one.
	since, _ := strconv.ParseInt(r.URL.Query().Get("since"), 10, 64)
	switch {
	case session == nil || session.Created < since:
		return h.Site.Show(w, http.StatusOK, loginPage, struct{ Policy account.Policy }{h.Accounts.Policy})
	case session.Account != "":
		http.Redirect(w, r, h.Site.URL.String()+returnPath(r.URL.Query()), http.StatusSeeOther)
		return nil
	}
	key, _ := session.Via.Key()
	name, err := h.suggestName(r.Context(), key)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, newPodPage, struct {
		Policy     account.Policy
		Npub, Name string
	}{h.Accounts.Policy, key.Npub(), name})
}

// returnPath returns where to go after signing in. It allows only the server's own pages,
// which no user can write.
func returnPath(query url.Values) string {
	back := query.Get("return")
	path, _, _ := strings.Cut(back, "?")
	if ownPage.MatchString(path) {
		return back
	}
	return "/.account/"
}

var (
	ownPage   = regexp.MustCompile(`^/(idp|\.account|\.admin|\.doctor)(/[a-z/-]*)?$`)
	notInName = regexp.MustCompile(`[^a-z0-9]+`)
	accents   = regexp.MustCompile(`\pM`)
)

// suggestName returns an unused pod name, made from the key's kind 0 or else from its npub.
func (h *Handler) suggestName(ctx context.Context, key didresolver.Key) (string, error) {
	document, err := h.Resolver.Resolve(ctx, key)
	if err != nil {
		return "", err
	}
	candidates := []string{account.ShortName(key), key.Npub()}
	if document.Profile != nil {
		plain := accents.ReplaceAllString(strings.ToLower(norm.NFKD.String(document.Profile.Name)), "")
		plain = notInName.ReplaceAllString(plain, "-")
		candidates = slices.Insert(candidates, 0, strings.Trim(plain[:min(len(plain), 32)], "-"))
	}
	for _, candidate := range candidates {
		if name, err := podfs.ParseName(candidate); err == nil {
			if free, err := h.Accounts.Pods.Available(ctx, name); free || err != nil {
				return candidate, err
			}
		}
	}
	return "", nil
}
