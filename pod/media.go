package pod

import (
	"encoding/hex"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

var mediaFolder = resource.MustPath("/media/")

// Media is one request's access to the files in pods' media/ containers that are
// named by their SHA-256. It obeys the same rules and limits as any other request.
//
// A file that the agent may not read, or whose content has another hash, is
// treated as missing.
type Media struct{ x *request }

// MediaFile describes such a file.
type MediaFile struct {
	Hash      resource.Hash
	MediaType string
	Size      int64
	Modified  time.Time
}

// Media is for a request whose agent the caller has proven.
func (h *Host) Media(w http.ResponseWriter, r *http.Request, agent bridge.Agent) Media {
	return Media{&request{asker: asker{host: h, agent: agent, origin: first(r.Header, "Origin")}, ctx: r.Context(), w: w, r: r}}
}

func mediaPlace(name Name, hash resource.Hash) tree.Place {
	return tree.Place{Pod: string(name), Path: resource.MustPath(mediaFolder.String() + hex.EncodeToString(hash[:]))}
}

func mediaFileOf(v *tree.View, hash resource.Hash) MediaFile {
	return MediaFile{hash, v.Resource.MediaType, v.Resource.Size, v.Resource.Modified}
}

// readable returns nil for a missing file.
func (m Media) readable(name Name, hash resource.Hash) (*tree.View, error) {
	x := m.x
	v, err := x.host.tree.Read(x.ctx, mediaPlace(name, hash))
	if errors.Is(err, resource.ErrNoPod) {
		return nil, nil
	}
	// Whoever can write to a pod can put anything under any name.
	if err != nil || v.Resource == nil || !x.holds(x.ctx, v.Place, v.Policy(), wac.Read) || bodies.SumOf(&v.Resource.Body) != hash {
		return nil, err
	}
	return v, nil
}

// Stat returns nil for a missing file.
func (m Media) Stat(name Name, hash resource.Hash) (*MediaFile, error) {
	v, err := m.readable(name, hash)
	if v == nil {
		return nil, err
	}
	return new(mediaFileOf(v, hash)), nil
}

// MayList reports whether the agent may read a pod's media/ itself.
func (m Media) MayList(name Name) (bool, error) {
	v, err := m.x.host.tree.Read(m.x.ctx, tree.Place{Pod: string(name), Path: mediaFolder})
	return err == nil && m.x.holds(m.x.ctx, v.Place, v.Policy(), wac.Read), err
}

// Serve answers a GET or HEAD with the stored bytes, and with no header that
// tells whose they are. It writes nothing for a missing file.
func (m Media) Serve(name Name, hash resource.Hash) (found bool, err error) {
	err = tree.Retry(m.x.ctx, func() error {
		v, err := m.readable(name, hash)
		if found = v != nil; !found {
			return err
		}
		return m.send(v, hash)
	})
	return found, err
}

func (m Media) send(v *tree.View, hash resource.Hash) error {
	x, rep := m.x, &representation{tag: `"` + hex.EncodeToString(hash[:]) + `"`}
	// The content never changes, but who may read it can.
	caching := "no-cache"
	if !isPublic(v) {
		caching = "private, no-cache"
	}
	rep.fields.add("Cache-Control", caching)
	rep.fields.add("Content-Type", v.Resource.MediaType)
	rep.fields.add("Content-Length", strconv.FormatInt(v.Resource.Size, 10))
	rep.fields.add("Accept-Ranges", "bytes")
	rep.fields.add("Etag", rep.tag)
	rep.fields.add("X-Content-Type-Options", "nosniff")
	// This is the server's own origin in every layout.
	rep.fields.add("Content-Security-Policy", sandbox)

	switch failed, notModified := header.Fails(x.r.Header, header.State{Tags: []string{rep.tag}, Modified: v.Resource.Modified}, true); {
	case notModified:
		rep.fields.setOn(x.w.Header())
		x.w.WriteHeader(http.StatusNotModified)
		return nil
	case failed != "":
		return errPrecondition(failed)
	}
	x.at = v.Place
	return x.send(rep, &v.Resource.Body)
}

// Delete removes a file as a DELETE of its own URL would.
func (m Media) Delete(name Name, hash resource.Hash) (found bool, err error) {
	x := m.x
	err = tree.Retry(x.ctx, func() error {
		v, err := m.readable(name, hash)
		if found = v != nil; !found {
			return err
		}
		if err := x.needToDelete(v); err != nil {
			return err
		}
		return x.host.tree.Delete(x.ctx, v, tree.OnVersion)
	})
	return found, err
}
