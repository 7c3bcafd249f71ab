package podfs

import (
	"context"
	"io"
	"strconv"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// InlineLimit is the size of the largest body that is kept in memory.
const InlineLimit = bodies.InlineLimit

// AsStored is the format of a resource that is not converted.
const AsStored rdf.Format = 0

var tagSuffixes = map[rdf.Format]string{rdf.Turtle: "-ttl", rdf.JSONLD: "-jsonld", rdf.NTriples: "-nt"}

// Tag identifies one version of a resource in one format. It is quoted, so that
// it can serve as an entity tag.
func Tag(version resource.Version, format rdf.Format) string {
	return `"` + strconv.FormatInt(int64(version), 36) + tagSuffixes[format] + `"`
}

// Info describes a resource.
type Info struct {
	Path      resource.Path
	MediaType string
	Size      int64
	Modified  time.Time
	Version   resource.Version
}

func infoOf(r *resource.Resource) Info {
	return Info{r.Path, r.MediaType, r.Size, r.Modified, r.Version}
}

// Permissions are the modes that the agent and the public hold on a resource. The
// agent's leave out any mode for which another host has yet to answer.
type Permissions struct{ Agent, Public Modes }

// File is one version of a resource that the agent may read. It is valid only
// during the call of Open that handed it out.
type File struct {
	Info
	fs   *FS
	view *tree.View
}

// Open calls use with the resource at path, if the agent may read it. If a write
// takes the content away before use has begun to read it, Open calls use again
// with the new version. So use must return the errors of File's methods, and must
// have no lasting effect before it has its reader.
func (fs *FS) Open(ctx context.Context, path resource.Path, use func(*File) error) error {
	return tree.Retry(ctx, func() error {
		f, err := fs.open(ctx, path)
		if err != nil {
			return err
		}
		return use(f)
	})
}

func (fs *FS) open(ctx context.Context, path resource.Path) (*File, error) {
	v, err := fs.readable(ctx, path)
	if err != nil {
		return nil, err
	}
	if v.Resource == nil {
		return nil, ErrNotFound
	}
	return &File{infoOf(v.Resource), fs, v}, nil
}

func (fs *FS) readable(ctx context.Context, path resource.Path) (*tree.View, error) {
	v, err := fs.pods.tree.Read(ctx, fs.at(path))
	if err != nil {
		return nil, err
	}
	return v, fs.require(ctx, v, wac.Read)
}

// Stat describes the resource at path, if the agent may read it.
func (fs *FS) Stat(ctx context.Context, path resource.Path) (Info, error) {
	f, err := fs.open(ctx, path)
	if err != nil {
		return Info{}, err
	}
	return f.Info, nil
}

// CheckRead refuses unless the agent may read at path, whether or not anything is there.
func (fs *FS) CheckRead(ctx context.Context, path resource.Path) error {
	_, err := fs.readable(ctx, path)
	return err
}

// Permissions needs no access, and does not tell whether anything is at path.
func (fs *FS) Permissions(ctx context.Context, path resource.Path) (Permissions, error) {
	v, err := fs.pods.tree.Read(ctx, fs.at(path))
	if err != nil {
		return Permissions{}, err
	}
	return fs.permissions(ctx, v), nil
}

func (fs *FS) permissions(ctx context.Context, v *tree.View) Permissions {
	return Permissions{fs.knownModes(ctx, v), publicModes(v)}
}

// Permissions are those on this version.
func (f *File) Permissions(ctx context.Context) Permissions { return f.fs.permissions(ctx, f.view) }

// IsPublic reports whether everyone may read the file.
func (f *File) IsPublic() bool { return isPublic(f.view) }

// IsPublic reports whether everyone may read.
func (p Permissions) IsPublic() bool { return p.Public.Cover(wac.Read) }

// Bytes returns a document's content if it is small enough to be in memory. The
// caller must not change it.
func (f *File) Bytes() (content []byte, ok bool) {
	body := &f.view.Resource.Body
	return body.Inline, body.Blob == nil && body.Size <= InlineLimit
}

// Reader reads a document's content from an offset. No later write disturbs it.
func (f *File) Reader(ctx context.Context, offset int64) (io.ReadCloser, error) {
	return f.fs.pods.bodies.Open(ctx, &f.view.Resource.Body, offset)
}

// Convert returns an RDF document in another format. spelling is as in WriteOptions.
func (f *File) Convert(ctx context.Context, format rdf.Format, spelling string) ([]byte, error) {
	p := f.fs.pods
	return p.convert(ctx, f.view, format, p.baseOf(f.view.Place, spelling))
}
