package relaybench

import (
	"context"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/bench/rig"
)

const idleConnections = 10_000

// growth is how nostrpod does with one number of events.
type growth struct {
	rates  []float64 // events ingested, then rows of each queryKind, per second
	memory rig.Memory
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
	small, err := measureGrowth(ctx, r, "1x-", source.authors, posts[:events])
	if err != nil {
		return err
	}
	large, err := measureGrowth(ctx, r, "10x-", source.authors, posts)
	if err != nil {
		return err
	}

	t := &rig.Table{Title: "Relay with ten times the events"}
	t.Add("Workload", rig.Count(events)+" events", rig.Count(10*events)+" events", "Kept")
	labels := []string{"Ingest, events per s"}
	for _, kind := range queryKinds {
		labels = append(labels, kind.label+", rows per s")
	}
	for i, label := range labels {
		t.Add(label, rig.Number(small.rates[i]), rig.Number(large.rates[i]), rig.Percent(large.rates[i], small.rates[i]))
	}
	t.Add("Peak resident memory, MB", rig.Number(small.memory.Peak/1e6), rig.Number(large.memory.Peak/1e6), "")
	return r.Print(t)
}

func measureGrowth(ctx context.Context, r *rig.Rig, prefix rig.Workload, authors []string, posts []post) (g growth, err error) {
	server, err := r.StartNostrpod(ctx)
	if err != nil {
		return g, err
	}
	defer server.Stop()
	ingested, err := measureIngest(ctx, r, server, prefix+ingest, posts)
	if err != nil {
		return g, err
	}
	g.rates = append(g.rates, ingested.Rate())
	m := newModel(posts)
	for _, kind := range queryKinds {
		result, err := measureQueries(ctx, r, server, prefix+kind.name, kind.questions(newAsker(r.Seed, authors, posts), m))
		if err != nil {
			return g, err
		}
		g.rates = append(g.rates, float64(result.rows)/result.Elapsed.Seconds())
	}
	g.memory, err = server.Memory()
	return g, err
}

// runIdle measures what a connection that does nothing costs a fresh server.
func runIdle(ctx context.Context, r *rig.Rig) error {
	servers, err := startContest(ctx, r, "")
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
		time.Sleep(time.Second) // for the last connections to come to rest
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
			err = sockets[n].subscribe(nothing, 1)
		}
		return n, err
	})
	if err == nil {
		err = record()
	}
	return cells, err
}
