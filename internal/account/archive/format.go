// Package archive writes and reads the archive in which a member takes their pod and events to
// another server. It also reads the pod folders of other Solid servers. docs/reference/archive-format.md
// describes the format.
//
// Its input is untrusted. A name from an archive is never used as the path of a file to write,
// and every read has a size limit.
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

	// maxRecord is the size limit of the manifest and of end.json. maxPart is the limit of one
	// index file, and of one line of events.
	maxRecord = 1 << 20
	maxPart   = 32 << 20
)

// Manifest is the first file of an archive. It says where the pod was hosted.
type Manifest struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Name    string `json:"name"`
	// Pod is the pod's URL, with a trailing slash.
	Pod   string   `json:"pod"`
	WebID webid.ID `json:"webId"`
	// Server is the old host's origin, which is also its issuer. It is empty for another
	// server's folder, which does not record it.
	Server string `json:"server"`
	// Keys are the Nostr keys whose events are in the archive.
	Keys []didresolver.Key `json:"keys"`
	// Bytes is roughly how much of a quota the pod uses.
	Bytes    int64     `json:"bytes"`
	Exported time.Time `json:"exported"`
}

// Totals are the last file of an archive, and let a reader check that nothing is missing.
type Totals struct {
	Resources int `json:"resources"`
	Events    int `json:"events"`
	// Changed reports that the pod was written to during the export.
	Changed bool `json:"changed,omitempty"`
}

// indexEntry is one line of the index.
type indexEntry struct {
	Path     string    `json:"path"`
	Type     string    `json:"type,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	SHA256   string    `json:"sha256,omitempty"`
	// Statements are the triples that clients added to a container, as Turtle.
	Statements string `json:"statements,omitempty"`
}

// Resource is a document, an ACL, a description or a container. A container's body is the
// statements that clients added to it, as Turtle.
type Resource struct {
	Path      resource.Path
	MediaType string
	Modified  time.Time
	Size      int64
	// Body yields at most Size bytes. If their checksum is wrong, it returns an error in place
	// of io.EOF.
	Body io.Reader
}

// Visitor receives a source's resources, and then its events.
type Visitor struct {
	Resource func(Resource) error
	// Event receives unverified JSON, and must not retain the slice.
	Event func(json []byte) error
	// LeftOut is called for each file that is skipped because it is not part of the pod.
	LeftOut func(name, why string)
}

// Source is a pod to import. It can be read only once.
type Source interface {
	Manifest() Manifest
	// Read stops at the first error. How much it will decompress is limited in proportion to
	// quota.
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

// fileName is the name of a resource's file inside an archive.
func fileName(path resource.Path) string {
	name, _ := url.PathUnescape(path.String()) // A Path always has valid escapes.
	return podFolder + name
}

// isClutter reports whether a file manager made the file.
func isClutter(name string) bool {
	base := name[strings.LastIndexByte(name, '/')+1:]
	return base == ".DS_Store" || base == "Thumbs.db" || base == "desktop.ini" || strings.HasPrefix(base, "._")
}
