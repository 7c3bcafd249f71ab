package pod

import (
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// mediaACL opens the files and not the container, whose listing would name the
// private ones too.
var mediaACL = defaultACL("../profile/card#me", "./", "acl:default <./>; acl:mode acl:Read")

// Check refuses an upload of the request's Content-Type and ContentLength as
// Upload would, without reading a body.
func (m Media) Check(name Name, hash resource.Hash) error {
	_, _, err := m.admit(name, hash)
	return err
}

func (m Media) admit(name Name, hash resource.Hash) (mediaType string, l limit, err error) {
	v, err := m.writable(name, hash)
	if err != nil {
		return "", l, err
	}
	if mediaType, err = m.x.typeAt(v.Path); err != nil {
		return "", l, err
	}
	room, refusal := m.x.host.tree.Room(v, tree.Writer)
	// To the byte, so that no folder is made for a file that then does not fit.
	if v.Resource == nil {
		room -= int64(tree.Overhead + len(v.Path.String()))
	}
	if !v.Parent().Exists {
		room -= int64(2*tree.Overhead + len(mediaFolder.String()) + len(mediaFolder.ACL().String()) + len(mediaACL))
	}
	if l = m.x.host.sizeLimit(v.Place).or(limit{room, refusal}); max(m.x.r.ContentLength, 0) > l.bytes {
		err = l.refusal()
	}
	return mediaType, l, err
}

// writable refuses unless the agent may put the file.
func (m Media) writable(name Name, hash resource.Hash) (*tree.View, error) {
	x := m.x
	x.at = mediaPlace(name, hash)
	v, err := x.host.tree.Read(x.ctx, x.at)
	if err != nil {
		return nil, err
	}
	if err := x.need(x.ctx, v, wac.Write); err != nil {
		return nil, err
	}
	if v.Resource != nil && bodies.SumOf(&v.Resource.Body) != hash {
		return nil, problem.New(http.StatusConflict, "%s holds something with another hash. Move or delete it first.", x.host.urls.of(x.at))
	}
	return v, x.needToCreate(x.ctx, v)
}

// Upload stores the request's body under its hash, unless accept refuses that.
// The rules for the expected hash decide whether the body is read at all. A file
// that is there already is left as it is.
//
// If the pod has no media/, it gets one whose files anyone may read.
func (m Media) Upload(name Name, expected resource.Hash, accept func(resource.Hash) error) (file MediaFile, created bool, err error) {
	x := m.x
	mediaType, l, err := m.admit(name, expected)
	if err != nil {
		return file, false, err
	}
	upload, err := x.receive(l, tree.Writer)
	if err != nil {
		return file, false, err
	}
	defer upload.Close(x.ctx)
	hash, content := upload.Sum(), tree.Content{MediaType: mediaType, Upload: upload}
	if err := accept(hash); err != nil {
		return file, false, err
	}
	if err := x.checkSyntax(content, x.host.urls.of(mediaPlace(name, hash))); err != nil {
		return file, false, err
	}
	err = tree.Retry(x.ctx, func() error {
		v, err := m.writable(name, hash)
		switch {
		case err != nil:
			return err
		case v.Resource != nil:
			file = mediaFileOf(v, hash)
			return nil
		case !v.Parent().Exists:
			return m.makeFolder(v)
		}
		file = MediaFile{hash, mediaType, upload.Size(), time.Now()}
		_, err = x.commit(v, content, tree.OnExistence)
		created = err == nil
		return err
	})
	return file, created, err
}

// makeFolder succeeds with tree.ErrStale, since file is then outdated.
func (m Media) makeFolder(file *tree.View) error {
	x := m.x
	v, err := x.host.tree.Inspect(x.ctx, file.At(mediaFolder.ACL()))
	if err != nil {
		return err
	}
	if v.State.Version != file.State.Version {
		return tree.ErrStale
	}
	if err := x.need(x.ctx, v, wac.Write); err != nil {
		return err
	}
	rules, err := x.host.bodies.Hold(x.ctx, []byte(mediaACL))
	if err != nil {
		return err
	}
	defer rules.Close(x.ctx)
	// A folder that was made meanwhile may hold private files, and must not be opened.
	if _, err := x.commit(v, tree.Content{MediaType: rdf.Turtle.MediaType(), Upload: rules}, tree.OnPod); err != nil {
		return err
	}
	return tree.ErrStale
}
