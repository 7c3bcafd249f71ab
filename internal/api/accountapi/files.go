package accountapi

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/mediatype"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/web"
)

// filePolicy keeps a file from running scripts, loading anything or submitting forms. The
// file may be a stranger's, as in the inbox, and it is served from the origin that holds
// the session.
const filePolicy = "sandbox allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"

// serveFile reads or writes one resource as its owner.
func (h *Handler) serveFile(w http.ResponseWriter, r *http.Request) error {
	// A pod on a subdomain is the same site, so its <script> or <img> would bring the cookie.
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return problem.New(http.StatusForbidden, "cross-site-read", "Another site cannot open your files. Open this one from your account page.")
	}
	by, r, err := h.SignIn.Caller(r)
	if err != nil {
		return err
	}
	path, err := account.ParseFilePath(r.URL.Query().Get("path"))
	if err != nil {
		return err
	}
	fs := h.Pods.AsOwner(by.Account)
	if r.Method == http.MethodPut {
		return h.putFile(w, r, fs, path)
	}
	return fs.Open(r.Context(), path, func(f *podfs.File) error {
		return transfer.Send(w, r, contentOf(r, f, downloadName(by.Account, path)), h.Stall)
	})
}

// downloadName is the name under which the account page lists a resource.
func downloadName(pod podfs.Name, path resource.Path) string {
	return web.EntryOf(pod, path, resource.Path.String).Name
}

func (h *Handler) putFile(w http.ResponseWriter, r *http.Request, fs *podfs.FS, path resource.Path) error {
	transfer.LimitUnreadBody(w, r, h.Stall)
	done, err := fs.Put(r.Context(), path, transfer.NewBody(w, r, h.Stall), podfs.WriteOptions{Condition: transfer.Condition(r)})
	switch {
	case err == nil:
		transfer.Written(w, done.Tag(), done.URL, done.Created)
		return nil
	case errors.Is(err, podfs.ErrReservedPath):
		w.Header().Set("Allow", "GET, HEAD")
	case errors.Is(err, podfs.ErrRDFRequired):
		w.Header().Set("Accept-Put", rdf.MediaTypes)
	}
	transfer.BeforeRefusal(w, r, h.Stall)
	return err
}

// contentOf is a document as it is stored, or a container's listing as Turtle.
func contentOf(r *http.Request, f *podfs.File, name string) transfer.Content {
	c := transfer.Content{Tag: podfs.Tag(f.Version, podfs.AsStored), Modified: f.Modified, Source: f, Size: f.Size}
	if f.Path.IsContainer() {
		c.Size, c.NoRanges = -1, true
		c.Stream = func(w io.Writer) error { return f.WriteListing(r.Context(), w, rdf.Turtle, "") }
	}
	disposition := "attachment"
	essence := mediatype.Essence(f.MediaType)
	if shown := strings.HasPrefix(essence, "image/") || strings.HasPrefix(essence, "text/") || strings.HasSuffix(essence, "json"); shown && !r.URL.Query().Has("download") {
		disposition = "inline"
	}
	c.Describe(f.MediaType)
	c.Fields.Add("Last-Modified", f.Modified.UTC().Format(http.TimeFormat))
	c.Fields.Add("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": name}))
	c.Fields.Add("Content-Security-Policy", filePolicy)
	c.Fields.Add("Cross-Origin-Resource-Policy", "same-origin")
	c.Fields.Add("Referrer-Policy", "no-referrer")
	c.Fields.Add("Cache-Control", "no-store")
	return c
}

func (h *Handler) deleteFile(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct{ Path string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	path, err := account.ParseFilePath(form.Path)
	if err != nil {
		return nil, err
	}
	return nil, h.Pods.AsOwner(by.Account).DeleteAll(r.Context(), path)
}
