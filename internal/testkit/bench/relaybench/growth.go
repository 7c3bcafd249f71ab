package relaybench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const idleConnections = 10_000

// A dataset is a nostrpod server that holds a given number of events.
type dataset struct {
	*rig.Server
	prefix   rig.Workload
	posts    []post
	model    model
	ingest   func(context.Context, *rig.Rig, *rig.Server, rig.Workload, []post) (rig.Result, error)
	ingested rig.Result
}

// runScale compares nostrpod with itself at ten times the events.
func runScale(ctx context.Context, r *rig.Rig, events int) error {
	source, err := newCorpus(r.Seed, 10*events)
	if err != nil {
		return err
	}
	posts, err := source.take(10 * events)
	if err != nil {
		return err
	}
	small := &dataset{prefix: "1x-", posts: posts[:events], ingest: medianIngest}
	large := &dataset{prefix: "10x-", posts: posts, ingest: measureIngest}
	for _, s := range []*dataset{large, small} {
		if s.Server, err = r.StartNostrpod(ctx); err != nil {
			return err
		}
		defer s.Stop()
		if s.ingested, err = s.ingest(ctx, r, s.Server, s.prefix+ingest, s.posts); err != nil {
			return err
		}
		s.model = newModel(s.posts)
	}

	t := &rig.Table{Title: "Relay with ten times the events"}
	t.Add("Workload", rig.Count(events)+" events", rig.Count(10*events)+" events", "Kept")
	add := func(label string, before, after rig.Result) {
		t.Add(label, rig.Number(before.Rate()), rig.Number(after.Rate()), rig.Percent(after.Rate(), before.Rate()))
	}
	add("Ingest, events per s", small.ingested, large.ingested)
	for _, kind := range queryKinds {
		results, err := r.Alternate(small.queryRun(r, kind, source.authors).round(ctx, r), large.queryRun(r, kind, source.authors).round(ctx, r))
		if err != nil {
			return err
		}
		add(kind.label+", rows per s", results[0], results[1])
	}
	before, beforeErr := small.Memory()
	after, afterErr := large.Memory()
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return err
	}
	t.Add("Peak resident memory, MB", rig.Number(before.Peak/1e6), rig.Number(after.Peak/1e6), "")
	return r.Print(t)
}

func (s *dataset) queryRun(r *rig.Rig, kind queryKind, authors []string) queryRun {
	return queryRun{s.Server, s.prefix + kind.name, kind.queries(newFilterMaker(r.Seed, authors, s.posts), s.model), true}
}

// runIdle measures how much memory an idle connection costs a fresh server.
func runIdle(ctx context.Context, r *rig.Rig) error {
	servers, err := startRelays(ctx, r, "")
	if err != nil {
		return err
	}
	defer servers.stop()
	t := &rig.Table{Title: fmt.Sprintf("Resident memory of %s idle connections", rig.Count(idleConnections))}
	t.Add("Server", "Just opened, KB each", "With a subscription, KB each")
	for _, server := range servers {
		cells, err := measureIdle(ctx, r, server)
		if err != nil {
			return err
		}
		t.Add(server.Name, cells...)
	}
	return r.Print(t)
}

func measureIdle(ctx context.Context, r *rig.Rig, server *rig.Server) (cells []string, err error) {
	before, err := server.Memory()
	if err != nil {
		return nil, err
	}
	record := func() error {
		time.Sleep(time.Second) // Let the last connections settle.
		m, err := server.Memory()
		cells = append(cells, rig.Number((m.Now-before.Now)/idleConnections/1e3))
		return err
	}

	sockets, err := dial(ctx, server, idleConnections, 256)
	if err != nil {
		return nil, err
	}
	defer sockets.close()
	if err := record(); err != nil {
		return nil, err
	}
	// The answers also prove that every connection is still open.
	_, err = r.Measure(ctx, server, idle, func() (n int, err error) {
		for ; n < len(sockets) && err == nil; n++ {
			err = sockets[n].subscribe(emptyRequest, 1)
		}
		return n, err
	})
	if err == nil {
		err = record()
	}
	return cells, err
}
