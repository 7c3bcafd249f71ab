package server

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	lockJobs    store.Lock = "jobs"
	lockCopying store.Lock = "copying"
	// lockRetryPeriod is how often a node asks for lockJobs while it cannot reach the database.
	lockRetryPeriod = time.Second
)

// everyNodeJobs lists the background work that each node does for itself. It
// lasts until the requests in progress have finished, since they may depend on it.
func (s *Server) everyNodeJobs() []jobs.Job {
	list := []jobs.Job{
		untilStopped("run the relay's jobs", s.parts.relay.Run),
		untilStopped("run the pods' jobs", s.parts.solid.Run),
	}
	list = append(list, s.parts.issuer.Jobs()...)
	if s.parts.indexer != nil {
		list = append(list, untilStopped("stay connected to the upstream relays", s.parts.indexer.Run))
	}
	return list
}

// singleNodeJobs lists the background work that only the node holding lockJobs does.
func (s *Server) singleNodeJobs() []jobs.Job {
	list := []jobs.Job{
		untilStopped("copy Nostr profiles into pods", s.parts.copier.Run),
	}
	if s.parts.indexer != nil {
		list = append(list, untilStopped("follow keys on the upstream relays", s.parts.indexer.KeepCurrent))
	}
	return list
}

// untilStopped makes a job of a function that runs until its context ends.
func untilStopped(name string, run func(context.Context)) jobs.Job {
	return jobs.Job{Name: name, Run: func(ctx context.Context) error {
		run(ctx)
		return nil
	}}
}

// lockHolderJob runs singleNodeJobs whenever this node holds lockJobs. The other
// nodes wait for that lock, so one of them takes over when this one stops or dies.
func (s *Server) lockHolderJob() jobs.Job {
	return jobs.Job{Name: "hold the lock for single-node jobs", Every: lockRetryPeriod, Run: func(ctx context.Context) error {
		// A failure means that the database is unreachable, which /readyz already reports.
		if hold, err := s.db.Await(ctx, lockJobs, store.Exclusive); err == nil {
			s.runWhileHeld(ctx, hold)
		}
		return nil
	}}
}

func (s *Server) runWhileHeld(ctx context.Context, hold *store.Hold) {
	defer hold.Release()
	if s.db.Shared() {
		s.log.InfoContext(ctx, "this node runs the background jobs")
	}
	ctx, stop := hold.Context(ctx)
	defer stop()
	jobs.Run(ctx, s.log, s.singleNodeJobs()...)
}
