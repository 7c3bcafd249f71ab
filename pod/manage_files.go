package pod

import (
	"context"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Files is a pod for its owner to manage. No ACL stands in its way, so the caller
// must have made sure that it is the owner who acts.
type Files struct {
	host *Host
	name podfs.Name
}

// Sharing says who besides the owner has access to a resource, and to all in it
// that has no rules of its own.
type Sharing struct {
	// Inherited means that the resource follows its container.
	Inherited bool `json:"inherited"`
	// Anyone means that everyone may read.
	Anyone bool     `json:"anyone"`
	People []Person `json:"people"`
	// Groups have their URLs as IDs.
	Groups []Person `json:"groups,omitempty"`
	// Drops means that anyone may add, as to an inbox. Share ignores it.
	Drops bool `json:"drops"`
	// Other means that the rules say more than this type can. Share ignores it.
	Other bool `json:"other"`
}

// Person may read, and perhaps edit.
type Person struct {
	// ID is a WebID or a DID.
	ID    string `json:"id"`
	Edits bool   `json:"edits"`
}

// Files returns a pod for its owner to manage.
func (h *Host) Files(name Name) Files { return Files{h, podfs.Name(name)} }

func (f Files) fs() *podfs.FS { return f.host.core.AsOwner(f.name) }

// List returns the members of a container whose names follow after.
func (f Files) List(ctx context.Context, container resource.Path, after string) (Folder, error) {
	folder, err := f.fs().List(ctx, container, after)
	return publicFolder(folder), err
}

// Serve answers a GET, HEAD or PUT as if the owner had sent it to path. It reads
// no credentials and allows no other origin.
func (f Files) Serve(w http.ResponseWriter, r *http.Request, path resource.Path) error {
	x := &request{host: f.host, w: w, r: r, fs: f.fs(), at: podfs.Place{Pod: f.name, Path: path}, spelling: path.String()}
	if r.Method != http.MethodPut {
		return x.get()
	}
	transfer.LimitUnreadBody(w, r, f.host.stall)
	return x.put()
}

// Removable reports whether the pod can do without path.
func (Files) Removable(path resource.Path) bool { return podfs.IsRemovable(path) }

// Reachable reports whether a URL leads to path. In the single-user layout the
// server's own routes hide some.
func (f Files) Reachable(path resource.Path) bool { return f.host.core.IsReachable(path) }

// Remove deletes a resource and all that lies in it, one by one.
func (f Files) Remove(ctx context.Context, path resource.Path) error {
	return f.fs().DeleteAll(ctx, path)
}

// Sharing reads the rules in force for path.
func (f Files) Sharing(ctx context.Context, path resource.Path) (Sharing, error) {
	s, err := f.fs().Sharing(ctx, path)
	convert := func(p podfs.Person) Person { return Person(p) }
	return Sharing{s.Inherited, s.Anyone, convertAll(s.People, convert), convertAll(s.Groups, convert), s.Drops, s.Other}, err
}

// Share replaces the rules of path. It always leaves the owner every right.
func (f Files) Share(ctx context.Context, path resource.Path, s Sharing) error {
	convert := func(p Person) podfs.Person { return podfs.Person(p) }
	return f.fs().Share(ctx, path, podfs.Sharing{
		Inherited: s.Inherited, Anyone: s.Anyone, People: convertAll(s.People, convert), Groups: convertAll(s.Groups, convert),
	})
}

// Walk visits all of a pod in batches, with each container before its members. A
// batch is one snapshot. changed reports that the pod was written to meanwhile.
func (f Files) Walk(ctx context.Context, visit func([]Stored) error) (changed bool, err error) {
	return f.host.core.Walk(ctx, f.name, func(batch []podfs.Stored) error {
		return visit(convertAll(batch, func(s podfs.Stored) Stored { return Stored(s) }))
	})
}

// Rewrite gives each resource the content that change returns for it, unless that
// is nil. It is one transaction, and so is for a pod that is not being served.
func (f Files) Rewrite(ctx context.Context, change func(Stored) ([]byte, error)) error {
	return f.host.core.Rewrite(ctx, f.name, func(s podfs.Stored) ([]byte, error) { return change(Stored(s)) })
}

func convertAll[From, To any](all []From, convert func(From) To) []To {
	if all == nil {
		return nil
	}
	converted := make([]To, len(all))
	for i, from := range all {
		converted[i] = convert(from)
	}
	return converted
}
