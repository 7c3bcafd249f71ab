// Package groupdoc serves Nostr lists as vCard group documents, so that an ACL on
// another Solid server can name them.
package groupdoc

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// Handler serves the documents under groups.Path.
type Handler struct {
	Groups *groups.Service
}

// Mount adds the route.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(groups.Path, endpoint.API{http.MethodGet: h.document})
}

func (h *Handler) document(w http.ResponseWriter, r *http.Request) error {
	path := r.URL.EscapedPath()
	document, err := h.Groups.DocumentURL(path)
	if err != nil {
		return err
	}
	w.Header().Add("Vary", "Accept")
	format, err := header.ChooseRDF(r.Header["Accept"], rdf.Turtle)
	if err != nil {
		return err
	}
	members, err := h.Groups.Members(r.Context(), path, ratelimit.Addr(r))
	if err != nil {
		return err
	}

	w.Header().Set("Content-Type", format.MediaType())
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	// Every term is valid, so the encoder fails only if the client has gone.
	out, group, hasMember := rdf.NewEncoder(w, format, document), rdf.IRI(document+groups.Fragment), rdf.IRI(ns.VCard+"hasMember")
	_ = out.Encode(rdf.Triple{S: group, P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.VCard + "Group")})
	for member := range members {
		_ = out.Encode(rdf.Triple{S: group, P: hasMember, O: rdf.IRI(member)})
	}
	_ = out.Close()
	return nil
}
