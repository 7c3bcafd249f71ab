// Package rig is what every benchmark needs: servers in processes of their
// own, a stopwatch that also reads their CPU time, and tables.
package rig

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// A Workload names one piece of work that can be run alone.
type Workload string

// Rig holds the settings of one run.
type Rig struct {
	Nostrpod   string        // the binary under test
	Scratch    string        // holds every server's data
	Workloads  []Workload    // what to run
	Duration   time.Duration // of each workload that is not a fixed amount of work
	Seed       uint64
	Nodes      int    // on one PostgreSQL; zero for SQLite
	Baseline   bool   // whether to measure the baselines too
	ProfileDir string // where to leave profiles of nostrpod, if anywhere
	Out, Log   io.Writer

	timed, others time.Duration // total time measured, and the CPU that other processes used in it
}

// Wants reports whether any of the workloads was chosen.
func (r *Rig) Wants(workloads ...Workload) bool {
	return slices.ContainsFunc(workloads, func(w Workload) bool { return slices.Contains(r.Workloads, w) })
}

// Logf tells the user how far the run is.
func (r *Rig) Logf(format string, args ...any) {
	_, _ = fmt.Fprintf(r.Log, format+"\n", args...)
}

// Result is a measured amount of work.
type Result struct {
	Count   int
	Elapsed time.Duration
	CPU     time.Duration // of the server; zero if unknown
	// DatabaseCPU is PostgreSQL's.
	DatabaseCPU time.Duration
}

// Rate returns the work done per second.
func (r Result) Rate() float64 { return float64(r.Count) / r.Elapsed.Seconds() }

// Cells returns the rate and the server's CPU time per unit, for a table.
func (r Result) Cells() []string {
	if r.CPU == 0 || r.Count == 0 {
		return []string{Number(r.Rate()), "-"}
	}
	each := Number(float64(r.CPU.Microseconds()) / float64(r.Count))
	if r.DatabaseCPU > 0 {
		each += " + " + Number(float64(r.DatabaseCPU.Microseconds())/float64(r.Count))
	}
	return []string{Number(r.Rate()), each}
}

// Measure times work, which returns how many units it did, on a server.
func (r *Rig) Measure(ctx context.Context, s *Server, name Workload, work func() (int, error)) (Result, error) {
	runtime.GC() // Collect the garbage from preparing the work before timing it.
	var profile errgroup.Group
	if s.pprof != "" {
		profile.Go(func() error { return r.saveProfiles(ctx, s, name) })
		time.Sleep(100 * time.Millisecond) // Give the profiler time to start.
	}

	database := s.databaseCPU()
	machine, generator, server, start := machineCPU(), processCPU(os.Getpid()), s.cpu(), time.Now()
	count, err := work()
	result := Result{Count: count, Elapsed: time.Since(start), CPU: s.cpu() - server}
	if result.DatabaseCPU = s.databaseCPU() - database; err != nil {
		return result, s.WrapError(fmt.Errorf("%s: %w", name, err))
	}
	generator = processCPU(os.Getpid()) - generator
	others := machineCPU() - machine - generator - result.CPU - result.DatabaseCPU
	if s.process != nil { // The CPU of a server that we did not start cannot be told apart.
		r.timed, r.others = r.timed+result.Elapsed, r.others+others
	}
	cells := result.Cells()
	r.Logf("%-14s %-23s %9s/s, %7s µs of CPU each; of the machine: server %s, generator %s, others %s", name, s.Name, cells[0], cells[1],
		machineShare(result.CPU, result.Elapsed), machineShare(generator, result.Elapsed), machineShare(others, result.Elapsed))
	return result, profile.Wait()
}

// A Round measures one server for a time.
type Round func(time.Duration) (Result, error)

// Alternate measures the servers in alternating rounds of about a second, until each has
// had Duration, because a machine's speed drifts. It returns each server's median round.
func (r *Rig) Alternate(servers ...Round) ([]Result, error) {
	rounds := max(1, int(r.Duration/time.Second))
	if r.ProfileDir != "" { // A profile covers only one round.
		rounds = 1
	}
	results := make([][]Result, len(servers))
	for range rounds {
		for i, round := range servers {
			result, err := round(r.Duration / time.Duration(rounds))
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], result)
		}
	}
	var medians []Result
	for _, all := range results {
		medians = append(medians, Median(all))
	}
	return medians, nil
}

// Median returns the result with the middle rate.
func Median(results []Result) Result {
	slices.SortFunc(results, func(a, b Result) int { return cmp.Compare(a.Rate(), b.Rate()) })
	return results[len(results)/2]
}

// saveProfiles records the CPU for a second more than Duration, then the heap.
func (r *Rig) saveProfiles(ctx context.Context, s *Server, name Workload) error {
	base, file := "http://"+s.pprof+"/debug/pprof/", filepath.Join(r.ProfileDir, string(name))
	if err := download(ctx, fmt.Sprintf("%sprofile?seconds=%.0f", base, r.Duration.Seconds()+1), file+".cpu"); err != nil {
		return err
	}
	return download(ctx, base+"heap?gc=1", file+".heap")
}

func download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

// Parallel calls fn for 0 to n-1 on every core, and returns the first error.
func Parallel(n int, fn func(i int) error) error {
	var group errgroup.Group
	workers := runtime.GOMAXPROCS(0)
	for w := range workers {
		group.Go(func() error {
			for i := w; i < n; i += workers {
				if err := fn(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
