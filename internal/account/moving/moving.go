// Package moving exports and imports a member's pod and events, and moves all pods to another
// URL.
package moving

import (
	"context"
	"fmt"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/eventio"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// groupsPath is where a server serves its members' Nostr lists as access groups.
const groupsPath = "/.groups/"

// Service acts with the operator's authority, and checks no access. Its callers must.
type Service struct {
	URL      origin.Origin
	Accounts *account.Service
	Pods     *podfs.Pods
	Events   eventio.Store
	// RDF limits the documents that are rewritten, and EventLimits the events that are
	// imported.
	RDF         rdf.Reader
	EventLimits eventio.Limits
	// TempDir is where events wait until an import has been checked.
	TempDir string
}

// Counts say how much has moved.
type Counts struct {
	Resources int `json:"resources"`
	// Bytes is the size of the resources' content.
	Bytes  int64 `json:"bytes"`
	Events int   `json:"events"`
}

func (c Counts) String() string {
	return fmt.Sprintf("%d resources (%d bytes) and %d events", c.Resources, c.Bytes, c.Events)
}

// maxNotes limits the notes, so that a pod with many problems fills neither memory nor the
// screen.
const maxNotes = 100

// Notes are warnings for the operator about a move that has succeeded.
type Notes []string

func (n *Notes) add(format string, args ...any) {
	switch {
	case len(*n) < maxNotes:
		*n = append(*n, strings.ToValidUTF8(fmt.Sprintf(format, args...), "?"))
	case len(*n) == maxNotes:
		*n = append(*n, "further notes are left out")
	}
}

// progressReader reports how much is read through it, and fails once its context ends.
type progressReader struct {
	ctx      context.Context
	read     func([]byte) (int, error)
	progress func(bytes int)
}

func (r progressReader) Read(p []byte) (int, error) {
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	n, err := r.read(p)
	r.progress(n)
	return n, err
}
