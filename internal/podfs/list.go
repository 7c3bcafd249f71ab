package podfs

import (
	"context"
	"io"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

const (
	// folderPage is how many members a Folder holds.
	folderPage = 200
	// listingPage is how many members of a Listing are in memory at a time. No
	// transaction is open between pages, so a slow reader holds nothing up.
	listingPage = 1000
)

// Folder is one page of a container's members.
type Folder struct {
	Pod     Name
	Path    resource.Path
	Members []resource.Member
	// More reports whether other members follow the last.
	More bool
}

// List returns the members of a container whose names follow after.
func (fs *FS) List(ctx context.Context, container resource.Path, after string) (folder Folder, err error) {
	err = fs.Open(ctx, container, func(f *File) error {
		folder, err = f.List(ctx, after)
		return err
	})
	return folder, err
}

// List is FS.List for a container that is open.
func (f *File) List(ctx context.Context, after string) (Folder, error) {
	members, err := f.fs.members(ctx, f.view, after, folderPage+1)
	return Folder{f.fs.pod, f.Path, members[:min(len(members), folderPage)], len(members) > folderPage}, err
}

// members reads the container later than v was taken, so it checks again that the
// agent may read it.
func (fs *FS) members(ctx context.Context, v *tree.View, after string, limit int) ([]resource.Member, error) {
	members, err := fs.pods.store.Members(ctx, v.State.ID, v.Path, after, limit)
	if err != nil {
		return nil, err
	}
	now, err := fs.pods.tree.Read(ctx, v.Place)
	if err != nil {
		return nil, err
	}
	if fs.decide(ctx, fs.targetOf(now), wac.Read).verdict != allowed {
		return nil, tree.ErrStale // The next attempt refuses, in the words that fit the operation.
	}
	return members, nil
}

// Listing is a container as RDF: its types, its members, and what clients have
// said about it.
type Listing struct {
	file  *File
	first []resource.Member
}

// BeginListing reads the first members of a container.
func (f *File) BeginListing(ctx context.Context) (Listing, error) {
	first, err := f.fs.members(ctx, f.view, "", listingPage)
	return Listing{f, first}, err
}

// WriteListing is BeginListing and Write in one step.
func (f *File) WriteListing(ctx context.Context, w io.Writer, format rdf.Format, spelling string) error {
	listing, err := f.BeginListing(ctx)
	if err != nil {
		return err
	}
	return listing.Write(ctx, w, format, spelling)
}

// IsLong reports whether Write has to read more members. Such a listing should be
// streamed, and may show changes that are made meanwhile.
func (l Listing) IsLong() bool { return len(l.first) == listingPage }

// Write serializes the listing. spelling is as in WriteOptions. After an error, w
// may hold a part.
func (l Listing) Write(ctx context.Context, w io.Writer, format rdf.Format, spelling string) error {
	fs, v := l.file.fs, l.file.view
	base := fs.pods.baseOf(v.Place, spelling)
	encoder := rdf.NewEncoder(w, format, base)
	out := managedTriples{base: base, emit: encoder.Encode}
	out.container(v.Path)
	statements, err := fs.pods.storedGraph(ctx, v, base)
	if err != nil {
		return err
	}
	for t := range statements.All() {
		out.add(t.S, t.P, t.O)
	}
	if err := fs.emitMembers(ctx, v, &out, l.first); err != nil {
		return err
	}
	return encoder.Close()
}

// emitMembers starts with the given page, and reads the following ones.
func (fs *FS) emitMembers(ctx context.Context, v *tree.View, out *managedTriples, page []resource.Member) (err error) {
	for err == nil {
		if out.members(page); out.err != nil || len(page) < listingPage {
			return out.err
		}
		page, err = fs.members(ctx, v, page[len(page)-1].Name, listingPage)
	}
	return err
}
