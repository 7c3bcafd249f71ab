package rig

import (
	"context"
	"errors"
	"os"
	"slices"

	"github.com/nostrpod/nostrpod/internal/testkit/daemon"
)

// startNodes starts several nodes on a new PostgreSQL, which syncs its commits.
func (r *Rig) startNodes(ctx context.Context, flags, first []string) (*Server, error) {
	blobs, err := os.MkdirTemp(r.Scratch, "blobs")
	if err != nil {
		return nil, err
	}
	postgres, err := daemon.StartPostgres("shared_buffers=1GB", "max_wal_size=4GB")
	if err != nil {
		return nil, err
	}
	flags = slices.Concat(flags, []string{"--database", postgres.URL, "--blobs", blobs})
	s, err := r.startNode(ctx, flags, first)
	if err != nil {
		return nil, errors.Join(err, postgres.Close())
	}
	for s.database = postgres; 1+len(s.others) < r.Nodes; {
		node, err := r.startNode(ctx, flags, []string{"--url", s.URL})
		if err != nil {
			s.Stop()
			return nil, err
		}
		s.others = append(s.others, node)
	}
	return s, nil
}
