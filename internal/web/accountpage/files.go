package accountpage

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
)

// Each of these takes the query "path", a path within the caller's own pod.
const (
	filesPath = "/.account/files"
	sharePath = "/.account/share"
	filePath  = account.APIPath + "file"
)

var filesPage = web.Parse(templates, "files.html", "entries.html")

// folder is a listing with what the owner can do in it.
type folder struct {
	web.Listing
	Rows []row
}

type row struct {
	web.Entry
	Sharing   podfs.Sharing
	Removable bool
}

// parsePath leaves ACLs and descriptions to the sharing page and to apps.
func parsePath(escaped string) (resource.Path, error) {
	path, err := resource.ParsePath(cmp.Or(escaped, "/"))
	if err == nil && path.IsAuxiliary() {
		err = errors.New("names that end in .acl or .meta are reserved")
	}
	if err != nil {
		return path, problem.New(http.StatusBadRequest, "That name cannot be used: %v.", err)
	}
	return path, nil
}

func hrefOf(path resource.Path) string {
	route := filePath
	if path.IsContainer() {
		route = filesPath
	}
	return route + "?path=" + url.QueryEscape(path.String())
}

func (h *Handler) folder(ctx context.Context, name podfs.Name, path resource.Path, after string) (*folder, error) {
	files := h.Pods.AsOwner(name)
	listed, err := files.List(ctx, path, after)
	if err != nil {
		return nil, err
	}
	f := &folder{Listing: web.ListingOf(listed, hrefOf)}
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
	if named := query.Get("pod"); named != "" && named != by.Account.String() {
		return problem.New(http.StatusForbidden, "That is in another pod than yours, which is %s.", by.Account)
	}
	path, err := parsePath(query.Get("path"))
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

func (h *Handler) deleteFile(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct{ Path string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	path, err := parsePath(form.Path)
	if err != nil {
		return nil, err
	}
	return nil, h.Pods.AsOwner(by.Account).DeleteAll(r.Context(), path)
}
