// Package relaybench runs the same seeded workload on nostrpod, or any other relay, and on
// stock khatru. The answers of both are checked against a model.
package relaybench

import (
	"context"
	"fmt"
	"slices"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

// MinEvents leaves room for notes and replies after the profiles, which come first.
const MinEvents = authorCount + 500

const (
	ingest rig.Workload = "ingest"
	fanout rig.Workload = "fanout"
	scale  rig.Workload = "scale"
	idle   rig.Workload = "idle"
)

// anyRelay are the workloads that any relay can be given.
var anyRelay = []rig.Workload{ingest, "id", "profile", "thread", "mentions", "feed", fanout}

// Workloads lists everything that Run can do.
var Workloads = append(slices.Clone(anyRelay), scale, idle)

// Options are the settings of the relay benchmark.
type Options struct {
	URL    string // a running relay to measure in place of nostrpod
	Events int
}

// Run measures the chosen workloads and prints their tables.
func Run(ctx context.Context, r *rig.Rig, o Options) error {
	if r.Wants(anyRelay...) {
		if err := compare(ctx, r, o); err != nil {
			return err
		}
	}
	if o.URL != "" {
		r.Logf("%s and %s read the server's memory, so --relay leaves them out", scale, idle)
		return nil
	}
	if r.Wants(scale) {
		if err := runScale(ctx, r, o.Events); err != nil {
			return err
		}
	}
	if r.Wants(idle) {
		return runIdle(ctx, r)
	}
	return nil
}

// relaySet is the relay under test and, unless it is left out, the baseline.
type relaySet []*rig.Server

func startRelays(ctx context.Context, r *rig.Rig, url string, flags ...string) (_ relaySet, err error) {
	subject := &rig.Server{Name: url, URL: url}
	if url == "" {
		if subject, err = r.StartNostrpod(ctx, flags...); err != nil {
			return nil, err
		}
	}
	if !r.Baseline {
		return relaySet{subject}, nil
	}
	khatru, err := r.StartBaseline(ctx, "khatru on LMDB", baseline.RoleKhatru)
	if err != nil {
		subject.Stop()
		return nil, err
	}
	return relaySet{subject, khatru}, nil
}

func (c relaySet) stop() {
	for _, s := range c {
		s.Stop()
	}
}

// table starts a table for row to fill.
func (c relaySet) table(title string) *rig.Table {
	var header []string
	for _, s := range c {
		header = append(header, s.Name+", per s", "CPU µs each")
	}
	if len(c) > 1 {
		header = append(header, "Ratio")
	}
	t := &rig.Table{Title: title}
	t.Add("Workload", header...)
	return t
}

// row measures a fixed amount of work on one server after the other.
func (c relaySet) row(t *rig.Table, label string, measure func(*rig.Server) (rig.Result, error)) (err error) {
	results := make([]rig.Result, len(c))
	for i, s := range c {
		if results[i], err = measure(s); err != nil {
			return err
		}
	}
	addRow(t, label, results)
	return nil
}

func addRow(t *rig.Table, label string, results []rig.Result) {
	cells := results[0].Cells()
	for _, baseline := range results[1:] {
		cells = append(append(cells, baseline.Cells()...), rig.Number(results[0].Rate()/baseline.Rate())+"×")
	}
	t.Add(label, cells...)
}

func compare(ctx context.Context, r *rig.Rig, o Options) error {
	source, err := newCorpus(r.Seed, o.Events+fanoutEvents)
	if err != nil {
		return err
	}
	posts, err := source.take(o.Events)
	if err != nil {
		return err
	}
	servers, err := startRelays(ctx, r, o.URL)
	if err != nil {
		return err
	}
	defer servers.stop()

	t := servers.table(fmt.Sprintf("Relay with %s events", rig.Count(o.Events)))
	err = servers.row(t, "Ingest", func(s *rig.Server) (rig.Result, error) { return medianIngest(ctx, r, s, ingest, posts) })
	if err != nil {
		return err
	}
	if err := servers.compareQueries(ctx, r, t, source.authors, posts); err != nil {
		return err
	}
	if r.Wants(fanout) {
		if err := servers.compareFanout(ctx, r, t, source); err != nil {
			return err
		}
	}
	return r.Print(t)
}

func (c relaySet) compareQueries(ctx context.Context, r *rig.Rig, t *rig.Table, authors []string, posts []post) error {
	m := newModel(posts)
	for _, kind := range queryKinds {
		if !r.Wants(kind.name) {
			continue
		}
		queries := kind.queries(newFilterMaker(r.Seed, authors, posts), m)
		var rounds []rig.Round
		for _, s := range c {
			rounds = append(rounds, queryRun{server: s, name: kind.name, queries: queries}.round(ctx, r))
		}
		results, err := r.Alternate(rounds...)
		if err != nil {
			return err
		}
		addRow(t, kind.label, results)
	}
	return nil
}

func (c relaySet) compareFanout(ctx context.Context, r *rig.Rig, t *rig.Table, source *corpus) error {
	posts, err := source.take(fanoutEvents)
	if err != nil {
		return err
	}
	listeners := newListeners(newFilterMaker(r.Seed, source.authors, posts), listenerCount)
	return c.row(t, "Fan-out (deliveries)", func(s *rig.Server) (rig.Result, error) {
		return measureFanout(ctx, r, s, posts, listeners)
	})
}
