package web

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/endpoint"
	"github.com/nostrpod/nostrpod/internal/origin"
)

var homePage = Parse(templates, "home.html")

// Home says what the server is and how to join it.
func (s Site) Home() endpoint.Func {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Vary", "Accept")
		return s.Show(w, http.StatusOK, homePage, struct{ URL origin.Origin }{s.URL})
	}
}
