// Package podbench measures pods: small requests beside a bare net/http handler
// and other Solid servers, and large files, containers and patches.
package podbench

import (
	"context"
	"fmt"
	"slices"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	transfer rig.Workload = "transfer"
	listing  rig.Workload = "listing"
	patch    rig.Workload = "patch"
)

// Workloads lists everything that Run can do.
var Workloads = []rig.Workload{"get", "signed-get", "put", "create", follows, transfer, listing, patch}

// Options are the settings of the pod benchmark.
type Options struct {
	Peers   []Peer
	Against string // another nostrpod binary to compare the requests with, if any
	Members int    // of the container that is listed
}

// Run measures the chosen workloads and prints their tables.
func Run(ctx context.Context, r *rig.Rig, o Options) error {
	chosen := slices.DeleteFunc(slices.Clone(requestWorkloads), func(w workload) bool { return !r.Wants(w.name) })
	if len(chosen) > 0 {
		if err := runRequests(ctx, r, chosen, o.Peers); err != nil {
			return err
		}
		if o.Against != "" {
			if err := compareBuilds(ctx, r, chosen, o.Against); err != nil {
				return err
			}
		}
	}
	if err := runLarge(ctx, r, follows, measureFollows); err != nil {
		return err
	}
	if err := runLarge(ctx, r, transfer, measureTransfer); err != nil {
		return err
	}
	if err := runLarge(ctx, r, listing, memberCount(o.Members).measure); err != nil {
		return err
	}
	return runLarge(ctx, r, patch, measurePatches)
}

// runLarge gives a workload a fresh server, so that earlier workloads do not affect its
// memory figures.
func runLarge(ctx context.Context, r *rig.Rig, name rig.Workload, measure func(context.Context, *rig.Rig, *site) (*rig.Table, error)) error {
	if !r.Wants(name) {
		return nil
	}
	s, err := startNostrpod(ctx, r)
	if err != nil {
		return err
	}
	defer s.Stop()
	t, err := measure(ctx, r, s)
	if err != nil {
		return err
	}
	return r.Print(t)
}

func runRequests(ctx context.Context, r *rig.Rig, workloads []workload, peers []Peer) error {
	ours, err := startNostrpod(ctx, r)
	if err != nil {
		return err
	}
	defer ours.Stop()
	t := &rig.Table{Title: fmt.Sprintf("Pod requests with 1 KiB bodies on %d connections", connections)}
	header := []string{"nostrpod, per s", "CPU µs each"}
	var bare *site
	if r.Baseline {
		if bare, err = startBare(ctx, r); err != nil {
			return err
		}
		defer bare.Stop()
		header = append(header, "Bare net/http GET, per s", "CPU µs each", "Share")
	}
	t.Add("Workload", header...)

	rates := map[rig.Workload]float64{}
	for _, w := range workloads {
		rounds := []rig.Round{w.round(ctx, r, ours)}
		if bare != nil {
			rounds = append(rounds, publicGet.round(ctx, r, bare))
		}
		results, err := r.Alternate(rounds...)
		if err != nil {
			return err
		}
		rates[w.name] = results[0].Rate()
		cells := results[0].Cells()
		for _, ceiling := range results[1:] {
			cells = append(append(cells, ceiling.Cells()...), rig.Percent(rates[w.name], ceiling.Rate()))
		}
		t.Add(w.label, cells...)
	}
	if err := r.Print(t); err != nil {
		return err
	}

	t = &rig.Table{Title: "The same requests on other Solid servers"}
	t.Add("Server and workload", "Per s", "CPU µs each", "nostrpod's ratio")
	for _, peer := range peers {
		if err := peer.measure(ctx, r, t, workloads, rates); err != nil {
			return err
		}
	}
	return r.Print(t)
}

// compareBuilds alternates between two builds on fresh data, so that both see the
// same drift in the machine's speed.
func compareBuilds(ctx context.Context, r *rig.Rig, workloads []workload, otherBinary string) error {
	ours, err := startNostrpod(ctx, r)
	if err != nil {
		return err
	}
	defer ours.Stop()
	otherRig := *r
	otherRig.Nostrpod = otherBinary
	other, err := startNostrpod(ctx, &otherRig)
	if err != nil {
		return err
	}
	defer other.Stop()
	t := &rig.Table{Title: "The same requests beside another build"}
	t.Add("Workload", "This build, per s", "CPU µs each", "The other, per s", "CPU µs each", "Share")
	for _, w := range workloads {
		results, err := r.Alternate(w.round(ctx, r, ours), w.round(ctx, r, other))
		if err != nil {
			return err
		}
		t.Add(w.label, append(append(results[0].Cells(), results[1].Cells()...), rig.Percent(results[0].Rate(), results[1].Rate()))...)
	}
	return r.Print(t)
}

func (p Peer) measure(ctx context.Context, r *rig.Rig, t *rig.Table, workloads []workload, ours map[rig.Workload]float64) error {
	s, err := p.start(ctx, r, p.dir)
	if err != nil {
		return err
	}
	defer s.Stop()
	for _, w := range workloads {
		if w.signed && s.private == "" {
			continue
		}
		// Measure in one long round, because the slower peer answers too few requests in a
		// second.
		result, err := w.round(ctx, r, s)(r.Duration)
		if err != nil {
			return err
		}
		t.Add(s.Name+": "+w.label, append(result.Cells(), rig.Number(ours[w.name]/result.Rate())+"×")...)
	}
	return nil
}
