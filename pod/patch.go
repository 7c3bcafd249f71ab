package pod

import (
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

func (x *request) patch() error {
	v, err := x.host.tree.Read(x.ctx, x.at)
	if err != nil {
		return err
	}
	// Which modes a patch needs shows only in its body. Without Append it can
	// at most ask a question, so little is read, and any fault is a refusal.
	l, refusal := x.host.rdfLimit("The patch"), x.need(x.ctx, v, wac.Append)
	if refusal != nil {
		if !x.holds(x.ctx, v.Place, v.Policy(), wac.Read) {
			return refusal
		}
		l.bytes = min(l.bytes, bodies.InlineLimit)
	}
	err = x.receivePatch(l, x.allowance(v))
	if fault, ok := errors.AsType[patchFault](err); ok {
		if err = fault.error; refusal != nil {
			return refusal
		}
	}
	return err
}

// patchFault is an error in the request itself, found before its modes are known.
type patchFault struct{ error }

func (x *request) receivePatch(l limit, as tree.Allowance) error {
	mediaType, err := x.mediaType()
	if err != nil {
		return patchFault{err}
	}
	format, ok := rdf.PatchFormatOf(mediaType)
	if !ok {
		return patchFault{problem.New(http.StatusUnsupportedMediaType, "Send a patch as one of %s.", patchTypes).With("Accept-Patch", patchTypes)}
	}
	upload, err := x.receive(l, as)
	if err != nil {
		return patchFault{err}
	}
	defer upload.Close(x.ctx)
	// Patches queue here so as not to overtake each other. The transaction is
	// what keeps them apart, from other processes too.
	return x.host.patches.take(x.ctx, x.at, func() error {
		return tree.Retry(x.ctx, func() error { return x.attemptPatch(upload, format) })
	})
}

func modesOf(patch *rdf.Patch) (modes wac.Modes) {
	if patch.Reads() {
		modes |= wac.Read
	}
	if patch.Deletes() {
		modes |= wac.Read | wac.Write
	}
	if patch.Inserts() || modes == 0 {
		modes |= wac.Append
	}
	return modes
}

func (x *request) attemptPatch(upload *bodies.Upload, format rdf.PatchFormat) error {
	h := x.host
	v, err := h.tree.Read(x.ctx, x.at)
	if err != nil {
		return err
	}
	size, err := x.workFor(v, upload.Size())
	if err != nil {
		return err
	}
	leave, err := x.admit(size)
	if err != nil {
		return err
	}
	defer leave()
	text, err := upload.Bytes()
	if err != nil {
		return err
	}
	patch, err := h.graphs.offline.ParsePatch(text, format, x.base())
	if err != nil {
		return patchFault{refuseRDF("The patch", err)}
	}
	if err := x.need(x.ctx, v, modesOf(patch)); err != nil {
		return err
	}
	// Apart, so that the first refusal does not tell whether the document exists.
	if v.Resource == nil {
		if err := x.need(x.ctx, v, wac.Append); err != nil {
			return err
		}
	}
	if err := x.needToCreate(x.ctx, v); err != nil {
		return err
	}
	return x.applyPatch(v, patch)
}

func (x *request) applyPatch(v *tree.View, patch *rdf.Patch) error {
	h := x.host
	format, err := patchedFormat(v)
	if err != nil {
		return err
	}
	basis, err := x.preconditions(v, tree.OnBody)
	if err != nil {
		return err
	}
	g, err := h.editableGraph(x.ctx, v, x.base())
	if err != nil {
		return x.concealed(v, err)
	}
	if v.Path.IsContainer() {
		err = x.patchContainer(v, g, patch)
	} else if err = patch.Apply(g); err != nil {
		err = refuseRDF("The patch", err)
	}
	if err != nil {
		return err
	}
	if v.Resource != nil && !patch.Inserts() && !patch.Deletes() {
		x.written(tree.Outcome{Version: v.Resource.Version})
		return nil
	}
	content, err := h.rewritten(x.ctx, v, g, format, x.base())
	if err != nil {
		return x.concealed(v, err)
	}
	defer content.Upload.Close(x.ctx)
	done, err := x.commit(v, content, basis)
	if err == nil {
		x.written(done)
	}
	return err
}

// concealed keeps from those who may not read a refusal that could quote the document.
func (x *request) concealed(v *tree.View, err error) error {
	refusal, ok := problem.From(err)
	if !ok || refusal.Status == http.StatusRequestEntityTooLarge || x.holds(x.ctx, v.Place, v.Policy(), wac.Read) {
		return err
	}
	return problem.New(refusal.Status, "The stored document cannot be patched. Someone who may read it will be told why.")
}

func patchedFormat(v *tree.View) (rdf.Format, error) {
	if v.Resource == nil {
		return rdf.Turtle, nil
	}
	format, isRDF := rdf.FormatOf(v.Resource.MediaType)
	if !isRDF {
		return 0, problem.New(http.StatusUnsupportedMediaType, "Only RDF can be patched. Replace this document by PUT.")
	}
	return format, nil
}
