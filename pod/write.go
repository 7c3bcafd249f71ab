package pod

import (
	"errors"
	"io"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

var errDeleteBody = problem.New(http.StatusRequestEntityTooLarge, "body-not-allowed", "DELETE takes no body. Send it without one.")

func (x *request) body() *transfer.Body { return transfer.NewBody(x.w, x.r, x.host.stall) }

func (x *request) writeOptions() podfs.WriteOptions {
	return podfs.WriteOptions{Condition: transfer.Condition(x.r), Spelling: x.spelling}
}

func (x *request) put() error {
	return x.answer(x.fs.Put(x.r.Context(), x.at.Path, x.body(), x.writeOptions()))
}

func (x *request) post() error {
	member := podfs.NewMember{
		Name:        header.Slug(x.r.Header.Get("Slug")),
		IsContainer: header.LinksToType(x.r.Header["Link"], ns.LDP+"BasicContainer", ns.LDP+"Container"),
	}
	return x.answer(x.fs.Add(x.r.Context(), x.at.Path, member, x.body(), x.writeOptions()))
}

func (x *request) patch() error {
	return x.answer(x.fs.Update(x.r.Context(), x.at.Path, x.body(), x.writeOptions()))
}

func (x *request) delete() error {
	err := x.fs.Delete(x.r.Context(), x.at.Path, podfs.DeleteOptions{Condition: transfer.Condition(x.r), Confirm: x.discardBody})
	if err != nil {
		return x.withHints(err)
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}

// discardBody reads the body of a DELETE. It means nothing, but a signature may
// cover it, and that is checked at its end.
func (x *request) discardBody() error {
	switch {
	case x.r.ContentLength == 0:
		return nil
	case x.r.ContentLength > podfs.InlineLimit:
		return errDeleteBody
	}
	size, err := io.Copy(io.Discard, io.LimitReader(x.body(), podfs.InlineLimit+1))
	if size > podfs.InlineLimit {
		return errDeleteBody
	}
	return err
}

func (x *request) answer(done podfs.Written, err error) error {
	if err != nil {
		return x.withHints(err)
	}
	transfer.Written(x.w, done.Tag(), done.URL, done.Created)
	return nil
}

// withHints sets the header that tells the client what would have been accepted.
func (x *request) withHints(err error) error {
	switch {
	case errors.Is(err, podfs.ErrRDFRequired):
		x.w.Header().Set("Accept-Put", rdf.MediaTypes)
	case errors.Is(err, podfs.ErrPatchType):
		x.w.Header().Set("Accept-Patch", podfs.PatchTypes)
	case errors.Is(err, podfs.ErrPermanent), errors.Is(err, podfs.ErrNotContainer):
		x.w.Header().Set("Allow", allowedMethods(x.at.Path, true))
	}
	return err
}
