package web

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

var homePage = Parse(templates, "home.html")

// Home is the data for the home page.
type Home struct {
	URL               origin.Origin
	Name, Description string
	// Signup is open, invite or closed.
	Signup string
	Quota  int64
	// Account is the name of the visitor's account, or "" if they are not signed in.
	Account string
}

// ShowHome says what the server is and how to join it.
func (s Site) ShowHome(w http.ResponseWriter, home Home) error {
	w.Header().Set("Vary", "Accept")
	home.URL = s.URL
	return s.Show(w, http.StatusOK, homePage, home)
}
