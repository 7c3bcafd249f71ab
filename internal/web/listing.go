package web

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Entry is a member of a container, or a container above one.
type Entry struct {
	resource.Member
	// Name is as a person would write it.
	Name string
	Path resource.Path
	Href string
}

// Kind chooses the icon.
func (e Entry) Kind() string {
	switch {
	case e.Path.IsContainer():
		return "folder"
	case strings.HasPrefix(e.MediaType, "image/"):
		return "image"
	}
	return "file"
}

// EntryOf calls a pod's root by the pod's name.
func EntryOf(name podfs.Name, path resource.Path, href func(resource.Path) string) Entry {
	_, escaped := path.Split()
	plain, _ := url.PathUnescape(strings.TrimSuffix(escaped, "/")) // A Path is well escaped.
	return Entry{Name: cmp.Or(plain, name.String()), Path: path, Href: href(path)}
}

// Listing is a folder, ready to be shown.
type Listing struct {
	Self           Entry
	Above, Entries []Entry
	// After names the last member, if more follow.
	After string
}

// ListingOf puts folders first.
func ListingOf(folder podfs.Folder, href func(resource.Path) string) Listing {
	l := Listing{Self: EntryOf(folder.Pod, folder.Path, href)}
	for lineage := folder.Path.Lineage(); len(lineage) > 1; lineage = lineage[1:] {
		l.Above = append(l.Above, EntryOf(folder.Pod, lineage[0], href))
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
