package web

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

var homePage = Parse(templates, "home.html")

// Home is what the first page says of the server and its visitor.
type Home struct {
	URL               origin.Origin
	Name, Description string
	// Signup is open, invite or closed.
	Signup string
	Quota  int64
	// Account is the visitor's, or "".
	Account string
}

// ShowHome says what the server is and how to join it.
func (s Site) ShowHome(w http.ResponseWriter, home Home) error {
	w.Header().Set("Vary", "Accept")
	home.URL = s.URL
	return s.Show(w, http.StatusOK, homePage, home)
}
