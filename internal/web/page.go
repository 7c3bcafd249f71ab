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

// Parse reads a file that defines "title" and "main", and may define "script"
// as the name of an asset. Each gets the data given to Show.
func Parse(files fs.FS, names ...string) Page {
	layout := template.Must(template.New("layout.html").Funcs(functions).ParseFS(templates, "layout.html", "parts.html"))
	return Page{template.Must(layout.ParseFS(files, names...))}
}

// Show writes nothing if the template fails.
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
	// 'self' would also allow every script that somebody keeps in a pod. Sockets
	// are for the user's own relays. A page may be on a pod's own origin.
	header.Set("Content-Security-Policy", "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src 'self' data: "+s.imageSource()+"; "+
		"connect-src 'self' wss: ws:; script-src 'nonce-"+nonce+"'; style-src 'nonce-"+nonce+"'")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // The client has gone.
	return nil
}

// imageSource is empty for an IPv6 address, which a policy cannot name.
func (s Site) imageSource() string {
	if strings.Contains(s.URL.Host(), "[") {
		return ""
	}
	return s.URL.String()
}

// ShowError is a problem document for people.
func (s Site) ShowError(w http.ResponseWriter, refusal *problem.Error) error {
	refusal.CopyHeader(w.Header())
	return s.Show(w, refusal.Status, errorPage, refusal)
}
