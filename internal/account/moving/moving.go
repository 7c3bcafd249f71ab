// Package moving takes a member's pod and events out of a server and into one,
// and moves all pods to another URL.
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

// groupsPath is where a server makes groups of its members' Nostr lists.
const groupsPath = "/.groups/"

// Service acts with the operator's authority. Its callers decide who has that.
type Service struct {
	URL      origin.Origin
	Accounts *account.Service
	Pods     *podfs.Pods
	Events   eventio.Store
	// RDF bounds the documents that are rewritten, and EventLimits what is imported.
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

// maxNotes keeps a pod full of faults from filling the memory and the screen.
const maxNotes = 100

// Notes are what the operator should know of a move that has succeeded.
type Notes []string

func (n *Notes) add(format string, args ...any) {
	switch {
	case len(*n) < maxNotes:
		*n = append(*n, strings.ToValidUTF8(fmt.Sprintf(format, args...), "?"))
	case len(*n) == maxNotes:
		*n = append(*n, "further notes are left out")
	}
}

// watched counts what is read through it, and stops when its context ends.
type watched struct {
	ctx      context.Context
	read     func([]byte) (int, error)
	progress func(bytes int)
}

func (w watched) Read(p []byte) (int, error) {
	if err := context.Cause(w.ctx); err != nil {
		return 0, err
	}
	n, err := w.read(p)
	w.progress(n)
	return n, err
}
