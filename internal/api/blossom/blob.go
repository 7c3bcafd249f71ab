package blossom

import (
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

var (
	// errNoBlob is the same for a private file as for a missing one.
	errNoBlob        = problem.New(http.StatusNotFound, "not-found", "No file with this hash is here for you to read.")
	errUnscopedToken = problem.New(http.StatusUnauthorized, "blossom-token-unscoped",
		`No public file has this hash. To open a private one, the token needs an "x" or a "server" tag.`)
)

func (h *Handler) get(w http.ResponseWriter, r *http.Request) error {
	hash, _ := hashAt(r.URL.Path)
	t, agent, err := h.authenticate(r, verbGet)
	if err == nil && t != nil {
		err = t.checkCovers(hash)
	}
	if err != nil {
		return err
	}
	var refusal error = errNoBlob
	// Any server that was sent such a token could use it here to read every file.
	if t != nil && len(t.hashes) == 0 && !t.namesServer {
		agent, refusal = bridge.Agent{}, errUnscopedToken
	}
	// The oldest copy comes first, so that nobody can change the type of another's.
	holders, err := h.Index.Holders(r.Context(), hash)
	if err != nil {
		return err
	}
	fs := h.fs(r, "", agent)
	for _, name := range holders {
		fs = fs.In(name)
		err := fs.OpenMedia(r.Context(), hash, func(f *podfs.File) error {
			return transfer.Send(w, r, transfer.ByHash(f, hash, f.MediaType, f.Size, f.Modified, f.IsPublic()), h.Stall)
		})
		if errors.Is(err, podfs.ErrUnchecked) {
			refusal = err // A later copy may still be readable.
		} else if !errors.Is(err, podfs.ErrNotFound) {
			return err
		}
	}
	if err := fs.RefuseMissingMedia(r.Context()); !errors.Is(err, podfs.ErrNotFound) {
		return err
	}
	return refusal
}

func (h *Handler) delete(w http.ResponseWriter, r *http.Request) error {
	hash, _ := hashAt(r.URL.Path)
	ctx, t, fs, err := h.ownPod(r, verbDelete)
	if err != nil {
		return err
	}
	if err := t.checkCovers(hash); err != nil {
		return err
	}
	if err := fs.DeleteMedia(ctx, hash); errors.Is(err, podfs.ErrNotFound) {
		return problem.New(http.StatusNotFound, "not-found", "Your pod has no file with this hash.")
	} else if err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
