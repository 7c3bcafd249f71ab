package web

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Entry is one link in a Listing: the folder itself, a member, or a parent folder.
type Entry struct {
	resource.Member
	// Name is not percent-encoded.
	Name string
	Path resource.Path
	Href string
}

// Kind names the icon to show.
func (e Entry) Kind() string {
	switch {
	case e.Path.IsContainer():
		return "folder"
	case strings.HasPrefix(e.MediaType, "image/"):
		return "image"
	}
	return "file"
}

// EntryOf returns the entry for a path. The root is shown under the pod's name.
func EntryOf(name podfs.Name, path resource.Path, href func(resource.Path) string) Entry {
	_, escaped := path.Split()
	plain, _ := url.PathUnescape(strings.TrimSuffix(escaped, "/")) // A Path always has valid escapes.
	return Entry{Name: cmp.Or(plain, name.String()), Path: path, Href: href(path)}
}

// Listing is a folder, ready to be shown.
type Listing struct {
	Self             Entry
	Parents, Entries []Entry
	// After is the cursor for the next page, or "" if this is the last.
	After string
}

// ListingOf prepares a folder for display, with subfolders first and then by name.
func ListingOf(folder podfs.Folder, href func(resource.Path) string) Listing {
	l := Listing{Self: EntryOf(folder.Pod, folder.Path, href)}
	for lineage := folder.Path.Lineage(); len(lineage) > 1; lineage = lineage[1:] {
		l.Parents = append(l.Parents, EntryOf(folder.Pod, lineage[0], href))
	}
	for _, member := range folder.Members {
		entry := EntryOf(folder.Pod, resource.MustPath(folder.Path.String()+member.Name), href)
		entry.Member = member
		l.Entries = append(l.Entries, entry)
	}
	if folder.More {
		l.After = folder.Members[len(folder.Members)-1].Name
	}
	rank := map[bool]int{true: 0, false: 1}
	slices.SortStableFunc(l.Entries, func(a, b Entry) int {
		return cmp.Or(rank[a.Path.IsContainer()]-rank[b.Path.IsContainer()], cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)))
	})
	return l
}
