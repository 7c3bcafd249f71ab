package blossom

import (
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/pod"
)

// scannedPerListed bounds the work for a page among files that its reader may not see.
const scannedPerListed = 4

// Position orders a pod's files: by Unix time, then by hash.
type Position struct {
	Uploaded int64
	Hash     resource.Hash
}

// page is the part of a list that a query asks for.
type page struct {
	since  int64
	before Position
	limit  int
}

// list is the listing of a member's media/, and needs the same right.
func (h *Handler) list(w http.ResponseWriter, r *http.Request) error {
	key, err := didresolver.ParseKey(strings.TrimPrefix(r.URL.Path, listPath))
	if err != nil {
		return problem.New(http.StatusBadRequest, "Ask for %s<public key>: %v.", listPath, err)
	}
	t, agent, err := h.authorize(r, verbList)
	if err != nil {
		return err
	}
	owner, err := h.Accounts.UseKey(r.Context(), key)
	if err != nil {
		return err
	}
	listed := []descriptor{}
	if owner.Account != "" {
		media := h.Pods.Media(w, r, agent)
		switch allowed, err := media.MayList(owner.Account); {
		case err != nil:
			return err
		case !allowed && t == nil:
			return unauthorized("Sign a Blossom token (kind %d) to list.", tokenKind)
		case !allowed:
			return problem.New(http.StatusForbidden, "This needs read access to %smedia/. Ask the pod's owner for it.", h.Pods.URL(owner.Account))
		}
		if listed, err = h.files(r, media, owner.Account); err != nil {
			return err
		}
	}
	jsonbody.Write(w, http.StatusOK, listed)
	return nil
}

func (h *Handler) files(r *http.Request, media pod.Media, name pod.Name) ([]descriptor, error) {
	p, err := h.pageOf(r.URL.Query(), media, name)
	if err != nil {
		return nil, err
	}
	hashes, err := h.Index.Newest(r.Context(), name, p.since, p.before, scannedPerListed*h.MaxList)
	if err != nil {
		return nil, err
	}
	listed := []descriptor{}
	for i := 0; i < len(hashes) && len(listed) < p.limit; i++ {
		if file, err := media.Stat(name, hashes[i]); err != nil {
			return nil, err
		} else if file != nil {
			listed = append(listed, h.describe(*file))
		}
	}
	return listed, nil
}

func (h *Handler) pageOf(query url.Values, media pod.Media, name pod.Name) (p page, err error) {
	number := func(parameter string, otherwise int64) int64 {
		if query.Get(parameter) == "" {
			return otherwise
		}
		n, bad := strconv.ParseInt(query.Get(parameter), 10, 64)
		if bad != nil || n < 0 {
			err = problem.New(http.StatusBadRequest, "The %s parameter must be a whole number, not below zero.", parameter)
		}
		return min(n, otherwise)
	}
	const never = math.MaxInt64 - 1
	p.limit, p.before.Uploaded = int(number("limit", int64(h.MaxList))), number("until", never)+1
	if query.Get("since") != "" {
		p.since = number("since", never)
	}
	if err != nil || query.Get("cursor") == "" {
		return p, err
	}
	var last *pod.MediaFile
	if hash, ok := parseHash(query.Get("cursor")); ok {
		if last, err = media.Stat(name, hash); err != nil {
			return p, err
		}
	}
	if last == nil {
		return p, problem.New(http.StatusBadRequest, "The cursor must be the sha256 of a file in this list. Start again without one.")
	}
	if uploaded := last.Modified.Unix(); uploaded < p.before.Uploaded {
		p.before = Position{uploaded, last.Hash}
	}
	return p, nil
}
