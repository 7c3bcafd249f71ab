package pod

import (
	"bytes"
	"encoding/json"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

const (
	readOnly = "GET, HEAD, OPTIONS"
	lwsType  = "application/lws+json"
)

func (x *request) serveWellKnown() error {
	if _, err := x.host.store.Pod(x.ctx, x.at.Pod); err != nil {
		return err
	}
	if x.at.Path == descriptionPath {
		return x.host.serveDescription(x.w, x.r, x.host.urls.root(x.at.Pod), true)
	}
	if x.r.Method == http.MethodGet || x.r.Method == http.MethodHead {
		return errNotFound
	}
	return problem.New(http.StatusMethodNotAllowed, "A pod's .well-known is the server's. Choose another name.").With("Allow", readOnly)
}

// serveDescription describes the storage at root or, if there is none there,
// only the services of the origin.
func (h *Host) serveDescription(w http.ResponseWriter, r *http.Request, root string, isStorage bool) error {
	self := root + descriptionPath.String()
	accept := r.Header["Accept"]
	if reads := r.Method == http.MethodGet || r.Method == http.MethodHead; reads && isStorage &&
		header.Prefers(accept, lwsType) > max(header.PrefersRDF(accept, rdf.Turtle), header.PrefersRDF(accept, rdf.JSONLD)) {
		serveLWSDescription(w, root+"/", self)
		return nil
	}
	subject, g := rdf.IRI(root+"/"), rdf.NewGraph()
	if isStorage {
		g.Add(rdf.Triple{S: subject, P: rdfType, O: pimStorage})
	}
	g.Add(rdf.Triple{S: subject, P: rdf.IRI(ns.Notify + "subscription"), O: rdf.IRI(h.urls.prefix + notify.ServicePath)})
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
	_ = json.NewEncoder(w).Encode(struct { // The client has gone.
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
		return problem.New(http.StatusMethodNotAllowed, "This document is the server's, and takes only %s.", methods)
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
	_, _ = w.Write(text.Bytes()) // The client has gone.
	return nil
}
