package accountpage

import (
	"mime"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/web/podpage"
)

// A file may be a stranger's, as in the inbox, and comes from the origin that
// holds the session. So it runs no script, loads nothing and submits nothing.
const filePolicy = "sandbox allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"

// serveFile reads or writes one resource as its owner.
func (h *Handler) serveFile(w http.ResponseWriter, r *http.Request) error {
	// A pod on a subdomain is the same site, so its <script> or <img> would bring the cookie.
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return problem.New(http.StatusForbidden, "Another site cannot open your files. Open this one from your account page.")
	}
	by, err := h.SignIn.Caller(r)
	if err != nil {
		return err
	}
	path, err := parsePath(r.URL.Query().Get("path"))
	if err != nil {
		return err
	}
	if r.Method == http.MethodPut {
		return h.Pods.Files(by.Account).Serve(w, r, path)
	}
	// The bytes as they are stored, never a page about them.
	stored := r.Clone(r.Context())
	stored.Header.Del("Accept")
	guarded := &fileWriter{ResponseWriter: w, name: podpage.EntryOf(by.Account, path, hrefOf).Name, download: r.URL.Query().Has("download")}
	if err := h.Pods.Files(by.Account).Serve(guarded, stored, path); err != nil {
		return err
	}
	guarded.WriteHeader(http.StatusOK) // For an answer without a body.
	return nil
}

// fileWriter has the last word on a file's headers.
type fileWriter struct {
	http.ResponseWriter
	name            string
	download, begun bool
}

func (w *fileWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *fileWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.ResponseWriter.Write(p)
}

func (w *fileWriter) WriteHeader(status int) {
	if w.begun {
		return
	}
	w.begun = true
	header, disposition := w.Header(), "attachment"
	essence, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	if shown := strings.HasPrefix(essence, "image/") || strings.HasPrefix(essence, "text/") || strings.HasSuffix(essence, "json"); shown && !w.download {
		disposition = "inline"
	}
	header.Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": w.name}))
	header.Set("Content-Security-Policy", filePolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-store")
	w.ResponseWriter.WriteHeader(status)
}
