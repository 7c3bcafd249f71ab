package pod

import (
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

var errManaged = problem.New(http.StatusConflict,
	"A container's ldp:contains triples, and its members' types, sizes and dates, are the server's. Create or delete the members themselves.")

// isContainerType reports whether the server says t of the container at anyway.
func (h *Host) isContainerType(at tree.Place, t rdf.Triple) bool {
	if t.P != rdfType || !slices.Contains(containerTypes, t.O) && (t.O != pimStorage || at.Path != resource.Root) {
		return false
	}
	subject, ok := h.urls.named(t.S.Value)
	return ok && subject == at
}

// isManaged reports whether t is of a kind that only the server may say in the
// container at. It does not look whether the member exists.
func (h *Host) isManaged(at tree.Place, t rdf.Triple) bool {
	aboutMember := t.P == statSize || t.P == statMtime || t.P == dctModified ||
		t.P == rdfType && (slices.Contains(containerTypes, t.O) || strings.HasPrefix(t.O.Value, mediaTypeClasses))
	// A second storage inside a pod would mislead whoever looks for the root.
	if t.P == ldpContains || t.P == rdfType && t.O == pimStorage {
		subject, ok := h.urls.named(t.S.Value)
		return ok && subject == at
	}
	if !aboutMember {
		return false
	}
	member, ok := h.urls.named(t.S.Value)
	container, _ := member.Path.Split()
	return ok && member.At(container) == at
}

// dropManaged takes the server's triples out of g, and returns those that are
// about members.
func (h *Host) dropManaged(at tree.Place, g *rdf.Graph) (managed []rdf.Triple) {
	for t := range g.All() {
		if h.isContainerType(at, t) {
			g.Remove(t)
		} else if h.isManaged(at, t) {
			g.Remove(t)
			managed = append(managed, t)
		}
	}
	return managed
}

// containerBody is what to store when g is put to a container. A client may
// leave the members out, or send back all that it read, but not change them.
func (x *request) containerBody(v *tree.View, g *rdf.Graph, base string) ([]byte, error) {
	if sent := x.host.dropManaged(v.Place, g); len(sent) > 0 {
		// Whether the triples are right is for readers to know.
		if !x.holds(x.ctx, v.Place, v.Policy(), wac.Read) {
			return nil, errManaged
		}
		actual, err := x.managedGraph(v, base)
		if err != nil {
			return nil, err
		}
		contained := 0
		for _, t := range sent {
			if !actual.Has(t) {
				return nil, errManaged
			}
			if t.P == ldpContains {
				contained++
			}
		}
		if contained != len(actual.Objects(rdf.IRI(base), ldpContains)) {
			return nil, errManaged
		}
	}
	if err := x.host.checkStatements(g); err != nil || g.Len() == 0 {
		return nil, err
	}
	return x.host.serialize(v.Place, g, rdf.Turtle, base)
}

// checkStatements bounds what each listing of a container has to parse and hold.
func (h *Host) checkStatements(g *rdf.Graph) error {
	var size int64
	for t := range g.All() {
		size += int64(len(t.S.Value) + len(t.P.Value) + len(t.O.Value) + len(t.O.Datatype) + len(t.O.Lang))
	}
	if size > h.limits.AccessDocument {
		return problem.New(http.StatusRequestEntityTooLarge,
			"The statements on a container can have at most %d bytes (--max-access-document). Put them in a document.", h.limits.AccessDocument)
	}
	return nil
}

// patchContainer applies a patch to g, which holds what clients have said.
func (x *request) patchContainer(v *tree.View, g *rdf.Graph, patch *rdf.Patch) error {
	expected := rdf.NewGraph()
	if patch.Reads() || patch.Deletes() {
		var err error
		if expected, err = x.managedGraph(v, x.base()); err != nil {
			return err
		}
		for t := range expected.All() {
			g.Add(t)
		}
	}
	if err := patch.Apply(g); err != nil {
		return refuseRDF("The patch", err)
	}
	for t := range expected.All() {
		if !g.Has(t) {
			return errManaged
		}
		g.Remove(t)
	}
	if len(x.host.dropManaged(v.Place, g)) > 0 {
		return errManaged
	}
	return x.host.checkStatements(g)
}
