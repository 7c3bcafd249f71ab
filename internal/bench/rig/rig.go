// Package rig is what every benchmark needs: servers in processes of their
// own, a stopwatch that also reads their CPU time, and tables.
package rig

import (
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

// Rig holds the choices of one run.
type Rig struct {
	Nostrpod   string        // the binary under test
	Scratch    string        // holds every server's data
	Workloads  []Workload    // what to run
	Duration   time.Duration // of each workload that is not a fixed amount of work
	Seed       uint64
	Baseline   bool   // whether to measure the baselines too
	ProfileDir string // where to leave profiles of nostrpod, if anywhere
	Out, Log   io.Writer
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
}

// Rate returns the work done per second.
func (r Result) Rate() float64 { return float64(r.Count) / r.Elapsed.Seconds() }

// Cells returns the rate and the server's CPU time per unit, for a table.
func (r Result) Cells() []string {
	if r.CPU == 0 || r.Count == 0 {
		return []string{Number(r.Rate()), "-"}
	}
	return []string{Number(r.Rate()), Number(float64(r.CPU.Microseconds()) / float64(r.Count))}
}

// Measure times work, which returns how many units it did, on a server.
func (r *Rig) Measure(ctx context.Context, s *Server, name Workload, work func() (int, error)) (Result, error) {
	runtime.GC() // of what preparing the work left behind
	var profile errgroup.Group
	if s.pprof != "" {
		profile.Go(func() error { return r.saveProfiles(ctx, s, name) })
		time.Sleep(100 * time.Millisecond) // for the profiler to start
	}

	cpu, start := s.cpu(), time.Now()
	count, err := work()
	result := Result{Count: count, Elapsed: time.Since(start), CPU: s.cpu() - cpu}
	if err != nil {
		return result, s.Blame(fmt.Errorf("%s: %w", name, err))
	}
	cells := result.Cells()
	r.Logf("%-10s %-24s %d in %.2f s: %s/s, %s µs of server CPU each", name, s.Name, count, result.Elapsed.Seconds(), cells[0], cells[1])
	return result, profile.Wait()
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
