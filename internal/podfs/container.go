package podfs

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// bytesPerTriple is about the length of one triple of a listing.
const bytesPerTriple = 32

var errManaged = fault.New(fault.Conflict, "server-managed-triples",
	"A container's ldp:contains triples, and its members' types, sizes and dates, are the server's. Create or delete the members themselves.")

// isContainerType reports whether t gives the container a type that it has anyway.
func (p *Pods) isContainerType(container Place, t rdf.Triple) bool {
	if t.P != rdfType || !slices.Contains(containerTypes, t.O) && (t.O != pimStorage || container.Path != resource.Root) {
		return false
	}
	subject, ok := p.locateExactly(t.S.Value)
	return ok && subject == container
}

// isManaged reports whether t is of a kind that only the server may state in the
// container. It does not look whether the member exists.
func (p *Pods) isManaged(container Place, t rdf.Triple) bool {
	aboutMember := t.P == statSize || t.P == statMtime || t.P == dctModified ||
		t.P == rdfType && (slices.Contains(containerTypes, t.O) || strings.HasPrefix(t.O.Value, mediaTypeClasses))
	// A second storage inside a pod would mislead whoever looks for the root.
	if t.P == ldpContains || t.P == rdfType && t.O == pimStorage {
		subject, ok := p.locateExactly(t.S.Value)
		return ok && subject == container
	}
	if !aboutMember {
		return false
	}
	member, ok := p.locateExactly(t.S.Value)
	parent, _ := member.Path.Split()
	return ok && member.At(parent) == container
}

// dropManaged takes the server's triples out of g, and returns those that are
// about members.
func (p *Pods) dropManaged(container Place, g *rdf.Graph) (managed []rdf.Triple) {
	for t := range g.All() {
		if p.isContainerType(container, t) {
			g.Remove(t)
		} else if p.isManaged(container, t) {
			g.Remove(t)
			managed = append(managed, t)
		}
	}
	return managed
}

// checkStatements bounds what each listing of a container has to parse and hold.
func (p *Pods) checkStatements(g *rdf.Graph) error {
	var size int64
	for t := range g.All() {
		size += int64(len(t.S.Value) + len(t.P.Value) + len(t.O.Value) + len(t.O.Datatype) + len(t.O.Lang))
	}
	if size > p.limits.AccessDocument {
		return fault.New(fault.TooLarge, "statements-too-large", "The statements on a container can have at most %s. Put them in a document.",
			bytesize.Readable(p.limits.AccessDocument)).WithSetting("--max-access-document")
	}
	return nil
}

// containerContent is what to store when a client puts a body to a container: its
// own statements, as Turtle. The result must be closed.
func (fs *FS) containerContent(ctx context.Context, v *tree.View, sent tree.Content, base string) (*bodies.Upload, error) {
	p := fs.pods
	if sent.Upload.Size() == 0 {
		return p.bodies.FromBytes(ctx, nil)
	}
	ctx, release, err := p.reserveForWrite(ctx, v, sent.Upload.Size())
	if err != nil {
		return nil, err
	}
	defer release()
	body, err := sent.Upload.Bytes()
	if err != nil {
		return nil, err
	}
	format, _ := rdf.FormatOf(sent.MediaType)
	g, err := p.rdf.parseOnline(ctx, body, format, base)
	if err != nil {
		return nil, refuseRDF("The container's body", err)
	}
	if err := checkRewritable(g); err != nil {
		return nil, err
	}
	if err := fs.checkManagedUnchanged(ctx, v, p.dropManaged(v.Place, g), base); err != nil {
		return nil, err
	}
	if err := p.checkStatements(g); err != nil {
		return nil, err
	}
	if body = nil; g.Len() > 0 {
		if body, err = p.serialize(v.Place, g, rdf.Turtle, base); err != nil {
			return nil, err
		}
	}
	return p.bodies.FromBytes(ctx, body)
}

// checkManagedUnchanged lets a client leave the members out, or send back all that
// it read, but not change them.
func (fs *FS) checkManagedUnchanged(ctx context.Context, v *tree.View, sent []rdf.Triple, base string) error {
	if len(sent) == 0 {
		return nil
	}
	// Only a reader may learn whether the triples are right.
	if err := fs.require(ctx, v, wac.Read); IsDenied(err) {
		return errManaged
	} else if err != nil {
		return err
	}
	actual, err := fs.managedGraph(ctx, v, base)
	if err != nil {
		return err
	}
	contained := 0
	for _, t := range sent {
		if !actual.Has(t) {
			return errManaged
		}
		if t.P == ldpContains {
			contained++
		}
	}
	if contained != len(actual.Objects(rdf.IRI(base), ldpContains)) {
		return errManaged
	}
	return nil
}

// patchContainer applies a patch to g, which holds the clients' statements.
func (fs *FS) patchContainer(ctx context.Context, v *tree.View, g *rdf.Graph, patch *rdf.Patch, base string) error {
	managed := rdf.NewGraph()
	if patch.Reads() || patch.Deletes() {
		var err error
		if managed, err = fs.managedGraph(ctx, v, base); err != nil {
			return err
		}
		for t := range managed.All() {
			g.Add(t)
		}
	}
	if err := patch.Apply(g); err != nil {
		return refuseRDF("The patch", err)
	}
	for t := range managed.All() {
		if !g.Has(t) {
			return errManaged
		}
		g.Remove(t)
	}
	if len(fs.pods.dropManaged(v.Place, g)) > 0 {
		return errManaged
	}
	return fs.pods.checkStatements(g)
}

var errListingTooLong = errors.New("the listing is too long")

// managedGraph is the server's part of a container's listing, for a write that is
// compared with it.
func (fs *FS) managedGraph(ctx context.Context, v *tree.View, base string) (*rdf.Graph, error) {
	g := rdf.NewGraph()
	out := managedTriples{base: base, emit: func(t rdf.Triple) error {
		if g.Add(t); int64(g.Len())*bytesPerTriple > fs.pods.limits.RDF {
			return errListingTooLong
		}
		return nil
	}}
	out.container(v.Path)
	if v.Resource == nil {
		return g, nil
	}
	first, err := fs.members(ctx, v, "", listingPage)
	if err == nil {
		err = fs.emitMembers(ctx, v, &out, first)
	}
	if errors.Is(err, errListingTooLong) {
		err = fs.pods.rdf.tooLarge("This container's listing")
	}
	return g, err
}
