// Package archive writes and reads the archive that a member leaves with, and
// reads the pod folders of other Solid servers. docs/moving.md gives the format.
//
// What it reads is a stranger's. No name in it ever becomes the path of a file
// that is written, and nothing is read beyond a bound.
package archive

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	formatName    = "nostrpod-archive"
	formatVersion = 1

	manifestName = "nostrpod.json"
	endName      = "end.json"
	indexFolder  = "index/"
	podFolder    = "pod"
	eventFolder  = "events/"

	// maxRecord bounds the manifest and the end, and maxPart a part of the index
	// or a line of events.
	maxRecord = 1 << 20
	maxPart   = 32 << 20
)

// Manifest says where a pod was.
type Manifest struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Name    string `json:"name"`
	// Pod has a final slash.
	Pod   string   `json:"pod"`
	WebID webid.ID `json:"webId"`
	// Server is the host's origin, which is also its issuer. A folder does not tell it.
	Server string `json:"server"`
	// Keys are those whose events follow.
	Keys []didresolver.Key `json:"keys"`
	// Bytes is about what the pod counts against a quota.
	Bytes    int64     `json:"bytes"`
	Exported time.Time `json:"exported"`
}

// Totals end an archive, and show that it is whole.
type Totals struct {
	Resources int `json:"resources"`
	Events    int `json:"events"`
	// Changed tells that the pod was written to while it was exported.
	Changed bool `json:"changed,omitempty"`
}

// listed is a line of the index.
type listed struct {
	Path     string    `json:"path"`
	Type     string    `json:"type,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	SHA256   string    `json:"sha256,omitempty"`
	// Statements are on a container, in Turtle.
	Statements string `json:"statements,omitempty"`
}

// Resource is a document, an ACL, a description or a container. A container's
// body is the Turtle of what was said about it.
type Resource struct {
	Path      resource.Path
	MediaType string
	Modified  time.Time
	Size      int64
	// Body gives at most Size bytes. It fails at its end if they are damaged.
	Body io.Reader
}

// Visitor is handed a source's resources, and after them its events.
type Visitor struct {
	Resource func(Resource) error
	// Event gets JSON that has not been checked, and must not keep it.
	Event func(json []byte) error
	// LeftOut is told of each file that is no part of the pod.
	LeftOut func(name, why string)
}

// Source is a pod to be read once.
type Source interface {
	Manifest() Manifest
	// Read stops at the first error. quota bounds what it unpacks.
	Read(quota int64, v Visitor) (Totals, error)
	Close() error
}

// ParsePodURL reads the URL of a pod, with or without its final slash.
func ParsePodURL(text string) (string, error) {
	id, err := webid.ParseID(text)
	if err != nil || strings.ContainsAny(text, "?#") {
		return "", fmt.Errorf("%.200q is not the URL of a pod, such as https://example.org/name/", text)
	}
	return strings.TrimSuffix(string(id), "/") + "/", nil
}

func (m *Manifest) check() (err error) {
	switch {
	case m.Format != formatName:
		return fmt.Errorf(`its "format" is not %q`, formatName)
	case m.Version != formatVersion:
		return fmt.Errorf("it is in version %d of the format, and this nostrpod reads version %d", m.Version, formatVersion)
	}
	if m.Pod, err = ParsePodURL(m.Pod); err != nil {
		return err
	}
	if m.WebID.Document() != m.Pod+"profile/card" {
		return errors.New(`its "webId" is not in profile/card of its "pod"`)
	}
	if m.Server, err = ParsePodURL(m.Server); err != nil {
		return fmt.Errorf(`its "server": %w`, err)
	}
	m.Server = strings.TrimSuffix(m.Server, "/")
	return nil
}

// fileName is where an archive holds a resource.
func fileName(path resource.Path) string {
	name, _ := url.PathUnescape(path.String()) // A Path is well escaped.
	return podFolder + name
}

// isClutter reports whether a file manager made the file.
func isClutter(name string) bool {
	base := name[strings.LastIndexByte(name, '/')+1:]
	return base == ".DS_Store" || base == "Thumbs.db" || base == "desktop.ini" || strings.HasPrefix(base, "._")
}
