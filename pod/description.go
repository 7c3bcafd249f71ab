package pod

import (
	"bytes"
	"encoding/json"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

const (
	readOnly = "GET, HEAD, OPTIONS"
	lwsType  = "application/lws+json"
)

// descriptionPath is the storage description, which the server generates for each pod.
var descriptionPath = resource.MustPath("/.well-known/solid")

func (x *request) serveWellKnown() error {
	if err := x.host.core.CheckExists(x.r.Context(), x.at.Pod); err != nil {
		return err
	}
	if x.at.Path == descriptionPath {
		return x.host.serveDescription(x.w, x.r, x.host.core.Root(x.at.Pod), true)
	}
	if isRead(x.r) {
		return podfs.ErrNotFound
	}
	x.w.Header().Set("Allow", readOnly)
	return podfs.ErrReservedPath
}

// serveDescription describes the storage at root or, if there is none there,
// only the services of the origin.
func (h *Host) serveDescription(w http.ResponseWriter, r *http.Request, root string, isStorage bool) error {
	self := root + descriptionPath.String()
	accept := r.Header["Accept"]
	if isRead(r) && isStorage &&
		header.Prefers(accept, lwsType) > max(header.PrefersRDF(accept, rdf.Turtle), header.PrefersRDF(accept, rdf.JSONLD)) {
		serveLWSDescription(w, root+"/", self)
		return nil
	}
	subject, g := rdf.IRI(root+"/"), rdf.NewGraph()
	if isStorage {
		g.Add(rdf.Triple{S: subject, P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.PIM + "Storage")})
	}
	g.Add(rdf.Triple{S: subject, P: rdf.IRI(ns.Notify + "subscription"), O: rdf.IRI(h.origin + notify.ServicePath)})
	h.notify.Describe(g)
	return serveGraph(w, r, g, self, readOnly)
}

func serveLWSDescription(w http.ResponseWriter, storage, self string) {
	type service struct {
		Type     string `json:"type"`
		Endpoint string `json:"serviceEndpoint"`
	}
	w.Header().Set("Allow", readOnly)
	w.Header().Set("Content-Type", lwsType)
	_ = json.NewEncoder(w).Encode(struct { // This fails only if the client has gone.
		Context string    `json:"@context"`
		ID      string    `json:"id"`
		Type    string    `json:"type"`
		Service []service `json:"service"`
	}{"https://www.w3.org/ns/lws/v1", storage, "Storage", []service{{"StorageDescription", self}}})
}

// serveGraph answers for a public document of the server's own.
func serveGraph(w http.ResponseWriter, r *http.Request, g *rdf.Graph, self, methods string) error {
	w.Header().Set("Allow", methods)
	switch r.Method {
	case http.MethodGet, http.MethodHead:
	case http.MethodOptions:
		w.WriteHeader(http.StatusNoContent)
		return nil
	default:
		return problem.New(http.StatusMethodNotAllowed, "method-not-allowed", "This document is the server's, and takes only %s.", methods)
	}
	format, err := header.ChooseRDF(r.Header["Accept"], rdf.Turtle)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := rdf.Write(&text, g, format, self); err != nil {
		return err
	}
	w.Header().Set("Content-Type", format.MediaType())
	_, _ = w.Write(text.Bytes()) // This fails only if the client has gone.
	return nil
}
