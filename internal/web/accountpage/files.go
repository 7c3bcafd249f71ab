package accountpage

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
)

// Each of these takes the query "path", a path within the caller's own pod, and may take
// "pod", which must then name that pod.
const (
	filesPath = "/.account/files"
	sharePath = "/.account/share"
)

var filesPage = web.Parse(templates, "files.html", "entries.html")

// folder is a listing with what the owner can do in it.
type folder struct {
	web.Listing
	Pod  podfs.Name
	Rows []row
}

type row struct {
	web.Entry
	Sharing   podfs.Sharing
	Removable bool
}

// hrefIn returns a function that links to a path. Each link names the pod, so that it does not
// open the same path in the pod of someone who signs in later.
func hrefIn(pod podfs.Name) func(resource.Path) string {
	return func(path resource.Path) string {
		query := "?path=" + url.QueryEscape(path.String())
		if path.IsContainer() {
			return filesPath + query + "&pod=" + pod.String()
		}
		return account.FilePath + query + "&account=" + pod.String()
	}
}

// requestedPath returns the path that a page's query names in the caller's own pod.
func requestedPath(query url.Values, own podfs.Name) (path resource.Path, err error) {
	if named := query.Get("pod"); named != "" && named != own.String() {
		return path, problem.New(http.StatusForbidden, "not-your-pod", "That is in another pod than yours, which is %s. Sign in to that pod's account to manage it.", own)
	}
	return account.ParseFilePath(query.Get("path"))
}

func (h *Handler) folder(ctx context.Context, name podfs.Name, path resource.Path, after string) (*folder, error) {
	files := h.Pods.AsOwner(name)
	listed, err := files.List(ctx, path, after)
	if err != nil {
		return nil, err
	}
	f := &folder{Listing: web.ListingOf(listed, hrefIn(name)), Pod: name}
	for _, entry := range f.Entries {
		sharing, err := files.Sharing(ctx, entry.Path)
		if errors.Is(err, podfs.ErrNotFound) {
			continue
		} else if err != nil {
			return nil, err
		}
		f.Rows = append(f.Rows, row{entry, sharing, podfs.IsRemovable(entry.Path)})
	}
	return f, nil
}

func (h *Handler) filesPage(w http.ResponseWriter, r *http.Request, by account.Session) error {
	query := r.URL.Query()
	path, err := requestedPath(query, by.Account)
	if err != nil {
		return err
	}
	if !path.IsContainer() {
		path, _ = path.Split()
	}
	data := struct {
		*folder
		Usage   podfs.Usage
		Sharing podfs.Sharing
	}{}
	if data.folder, err = h.folder(r.Context(), by.Account, path, query.Get("after")); err != nil {
		return err
	}
	if data.Sharing, err = h.Pods.AsOwner(by.Account).Sharing(r.Context(), path); err != nil {
		return err
	}
	if data.Usage, err = h.Pods.Usage(r.Context(), by.Account); err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, filesPage, data)
}
