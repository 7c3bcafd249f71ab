package web

import (
	"bytes"
	"crypto/rand"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

//go:embed *.html
var templates embed.FS

var errorPage = Parse(templates, "error.html")

// Page is a template inside the layout.
type Page struct{ template *template.Template }

// Parse reads a template that defines "title" and "main", and may define "script" as the name
// of an asset. A page that is shown for an account defines "account" as its name, and one that
// is shown for a key defines "key" as its npub. Its scripts pass those on, so that the server can
// refuse them once someone else has signed in. Each template gets the data that is passed to Show.
func Parse(files fs.FS, names ...string) Page {
	layout := template.Must(template.New("layout.html").Funcs(functions).ParseFS(templates, "layout.html", "parts.html"))
	return Page{template.Must(layout.ParseFS(files, names...))}
}

// Show renders a page. If the template fails, it writes nothing.
func (s Site) Show(w http.ResponseWriter, status int, page Page, data any) error {
	nonce := rand.Text()
	var body bytes.Buffer
	err := page.template.Execute(&body, struct {
		URL   origin.Origin
		Nonce string
		Data  any
	}{s.URL, nonce, data})
	if err != nil {
		return err
	}
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	// Scripts need a nonce, because 'self' would also allow any script that is stored in a
	// pod. WebSockets are allowed so that a page can reach the user's own relays. The server
	// is named as an image source because a page may be on a pod's own origin.
	header.Set("Content-Security-Policy", "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src 'self' data: "+s.imageSource()+"; "+
		"connect-src 'self' wss: ws:; script-src 'nonce-"+nonce+"'; style-src 'nonce-"+nonce+"'")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // An error means that the client has gone.
	return nil
}

// imageSource is the server's origin. It is empty for an IPv6 address, which a
// Content-Security-Policy cannot name.
func (s Site) imageSource() string {
	if strings.Contains(s.URL.Host(), "[") {
		return ""
	}
	return s.URL.String()
}

// ShowError shows a refusal as a page, with its status and headers.
func (s Site) ShowError(w http.ResponseWriter, refusal *problem.Error) error {
	refusal.CopyHeader(w.Header())
	return s.Show(w, refusal.Status, errorPage, refusal)
}
