package podfs

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// mediaACL makes the files public but not the container, whose listing would name
// the private ones too.
var mediaACL = ownerACL("../profile/card#me", "./", "acl:default <./>; acl:mode acl:Read")

// CheckPutMedia refuses a body by its media type and size as PutMedia would. It
// does not read the body.
func (fs *FS) CheckPutMedia(ctx context.Context, hash resource.Hash, body Body) error {
	_, _, err := fs.planMedia(ctx, hash, body)
	return err
}

func (fs *FS) planMedia(ctx context.Context, hash resource.Hash, body Body) (mediaType string, limit sizeLimit, err error) {
	v, err := fs.writableMedia(ctx, hash)
	if err != nil {
		return "", limit, err
	}
	if mediaType, err = mediaTypeAt(v.Path, body); err != nil {
		return "", limit, err
	}
	// The room is exact to the byte, so that no folder is made for a file that then does not fit.
	room, refusal := fs.pods.tree.Room(v, tree.Ordinary)
	var overhead resource.Usage
	if v.Resource == nil {
		overhead = tree.With(overhead, v.Path, 0)
	}
	if !v.Parent().Exists {
		overhead = tree.With(tree.With(overhead, MediaFolder, 0), MediaFolder.ACL(), int64(len(mediaACL)))
	}
	limit = fs.pods.sizeLimitAt(v.Path).orLower(sizeLimit{room - overhead.Total, refusal})
	return mediaType, limit, limit.check(max(body.Size(), 0))
}

// writableMedia refuses unless the agent may put the file.
func (fs *FS) writableMedia(ctx context.Context, hash resource.Hash) (*tree.View, error) {
	path := mediaPath(hash)
	if err := fs.pods.checkWritable(path); err != nil {
		return nil, err
	}
	v, err := fs.pods.tree.Read(ctx, fs.at(path))
	if err != nil {
		return nil, err
	}
	if err := fs.requireToPut(ctx, v); err != nil {
		return nil, err
	}
	if v.Resource != nil && bodies.SumOf(&v.Resource.Body) != hash {
		return nil, fault.New(fault.Conflict, "hash-name-taken", "%s holds something with another hash. Move or delete it first.", fs.pods.urlOf(v.Place))
	}
	return v, nil
}

// PutMedia stores a body under its own hash, unless accept refuses that hash. The
// rules for the expected hash decide whether the body is read at all. A file that
// is there already is left as it is.
//
// If the pod has no MediaFolder, it gets one whose files anyone may read.
func (fs *FS) PutMedia(ctx context.Context, expected resource.Hash, body Body, accept func(resource.Hash) error) (hash resource.Hash, done Written, err error) {
	mediaType, limit, err := fs.planMedia(ctx, expected, body)
	if err != nil {
		return hash, done, err
	}
	upload, err := fs.receive(ctx, body, limit, tree.Ordinary)
	if err != nil {
		return hash, done, err
	}
	defer upload.Close(ctx)
	hash, content := upload.Sum(), tree.Content{MediaType: mediaType, Upload: upload}
	if err := accept(hash); err != nil {
		return hash, done, err
	}
	url := fs.pods.urlOf(fs.at(mediaPath(hash)))
	if err := fs.pods.checkSyntax(ctx, content, url); err != nil {
		return hash, done, err
	}
	err = fs.retry(ctx, func() error {
		v, err := fs.writableMedia(ctx, hash)
		switch {
		case err != nil:
		case v.Resource != nil:
			done = Written{Info: infoOf(v.Resource)}
		case !v.Parent().Exists:
			if err = fs.createMediaFolder(ctx, v); err == nil {
				err = tree.ErrStale // The new folder has rules of its own, so start again.
			}
		default:
			done, err = fs.commit(ctx, v, content, tree.ScopeExistence, tree.Ordinary)
		}
		return err
	})
	done.URL = url
	return hash, done, err
}

// createMediaFolder makes the folder, which the view of a file has found missing.
func (fs *FS) createMediaFolder(ctx context.Context, file *tree.View) error {
	v, err := fs.pods.tree.Inspect(ctx, fs.at(MediaFolder.ACL()))
	if err != nil {
		return err
	}
	if v.State.Version != file.State.Version {
		return tree.ErrStale
	}
	if err := fs.require(ctx, v, wac.Write); err != nil {
		return err
	}
	// A folder that someone makes meanwhile may hold private files, and must not be made public.
	return fs.commitTurtle(ctx, v, mediaACL, tree.ScopePod, tree.Ordinary)
}
