// Package web renders the server's own pages.
package web

import (
	_ "embed"
	"html/template"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/endpoint"
	"github.com/nostrpod/nostrpod/internal/origin"
)

//go:embed home.html
var homeSource string

var homePage = template.Must(template.New("home").Parse(homeSource))

// Home says what the server is and how to join it.
func Home(public origin.Origin, signup account.Policy) endpoint.Func {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")
		w.Header().Set("Vary", "Accept")
		return homePage.Execute(w, struct {
			URL    origin.Origin
			Signup account.Policy
		}{public, signup})
	}
}
