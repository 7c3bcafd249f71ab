package apps

import (
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const maxFolder = 512

// Limit is how much of a pod an app may use. The zero Limit is all of it.
type Limit struct {
	// Folder is a container's URL-escaped path within the pod, or "" for the whole pod.
	Folder   string `json:"folder,omitempty"`
	ReadOnly bool   `json:"readOnly,omitempty"`
}

// ParseLimit reads a folder as people type it, such as "apps/My notes".
func ParseLimit(folder string, readOnly bool) (Limit, error) {
	limit := Limit{ReadOnly: readOnly}
	if folder = strings.TrimSpace(folder); folder == "" {
		return limit, nil
	}
	path, err := resource.ParsePath("/")
	for name := range strings.SplitSeq(strings.Trim(folder, "/"), "/") {
		if err == nil {
			path, err = path.Child(strings.TrimSpace(name))
		}
		if err != nil || path.IsAuxiliary() || len(folder) > maxFolder || strings.Contains(folder, "://") {
			return limit, fault.New(fault.Invalid, "bad-folder", "%.100q names no folder in your pod. Give one such as apps/notes, or none for the whole pod.", folder)
		}
		path = path.Twin()
	}
	limit.Folder = path.String()
	return limit, nil
}

// Typed returns the folder as a person would type it, which ParseLimit accepts.
func (l Limit) Typed() string {
	typed, _ := url.PathUnescape(strings.Trim(l.Folder, "/")) // ParseLimit has escaped it.
	return typed
}

// Covers reports whether l allows all that other does.
func (l Limit) Covers(other Limit) bool {
	return strings.HasPrefix(other.Folder, l.Folder) && (other.ReadOnly || !l.ReadOnly)
}

// Summary says in a few words what is allowed.
func (l Limit) Summary() string {
	verb := "uses "
	if l.ReadOnly {
		verb = "only reads "
	}
	if l.Folder == "" {
		return verb + "the whole pod"
	}
	return verb + "the folder " + l.Typed()
}
