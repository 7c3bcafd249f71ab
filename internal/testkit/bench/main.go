// Command bench measures nostrpod beside its baselines and prints the tables of
// docs/reference/performance.md. Run it with `make bench`.
package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/podbench"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/relaybench"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

type cli struct {
	Run      runCmd      `cmd:"" default:"withargs" help:"Run the benchmark (the default)."`
	Baseline baselineCmd `cmd:"" hidden:""`
}

type runCmd struct {
	Only       []string      `placeholder:"NAME" help:"Run only these: relay ${relay}, pod ${pod}."`
	Nostrpod   string        `default:"bin/nostrpod" type:"path" help:"The binary to measure."`
	Against    string        `placeholder:"FILE" type:"existingfile" help:"Another build of nostrpod, such as the last release, to alternate with in the pod requests."`
	Relay      string        `placeholder:"URL" help:"Measure this relay instead. It will keep the events, so name only one of your own."`
	Peers      string        `placeholder:"DIR" type:"existingdir" help:"A folder where npm installed @solid/community-server or javascript-solid-server."`
	Baseline   bool          `default:"true" negatable:"" help:"Measure stock khatru and bare net/http too."`
	Nodes      int           `help:"Run this many nodes on a PostgreSQL that the benchmark starts, in place of one on SQLite."`
	Events     int           `default:"15000" help:"Events to ingest."`
	Members    int           `default:"100000" help:"Members of the container that is listed."`
	Duration   time.Duration `default:"5s" help:"Time that each server gets for each query and HTTP workload."`
	Seed       uint64        `default:"1" help:"Seed of the keys, events and queries."`
	ProfileDir string        `name:"profile" placeholder:"DIR" type:"path" help:"Leave CPU and heap profiles of nostrpod here, a pair for each workload."`
	Scratch    string        `placeholder:"DIR" type:"existingdir" help:"Keep data on this disk instead of in the temporary folder."`
}

func (c *runCmd) Validate() error {
	if c.Events < relaybench.MinEvents || c.Members < 1 || c.Duration <= 0 {
		return fmt.Errorf("--events must be at least %d, and --members and --duration above zero", relaybench.MinEvents)
	}
	return nil
}

// workloads expands --only.
func (c *runCmd) workloads() ([]rig.Workload, error) {
	all := slices.Concat(relaybench.Workloads, podbench.Workloads)
	groups := map[string][]rig.Workload{"relay": relaybench.Workloads, "pod": podbench.Workloads}
	for _, w := range all {
		groups[string(w)] = []rig.Workload{w}
	}
	switch {
	case len(c.Only) == 0 && c.Relay != "":
		return relaybench.Workloads, nil
	case len(c.Only) == 0:
		return all, nil
	}
	var chosen []rig.Workload
	for _, name := range c.Only {
		if groups[name] == nil {
			return nil, fmt.Errorf("--only: %q is not relay, pod or one of %v", name, all)
		}
		chosen = append(chosen, groups[name]...)
	}
	return chosen, nil
}

func (c *runCmd) Run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	workloads, err := c.workloads()
	if err != nil {
		return err
	}
	peers, err := podbench.FindPeers(c.Peers)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(c.Scratch, "nostrpod-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	r := &rig.Rig{
		Nostrpod: c.Nostrpod, Scratch: scratch, Workloads: workloads, Duration: c.Duration, Seed: c.Seed,
		Nodes: c.Nodes, Baseline: c.Baseline, ProfileDir: c.ProfileDir, Out: os.Stdout, Log: os.Stderr,
	}
	if err := relaybench.Run(ctx, r, relaybench.Options{URL: c.Relay, Events: c.Events}); err != nil {
		return err
	}
	if err := podbench.Run(ctx, r, podbench.Options{Peers: peers, Against: c.Against, Members: c.Members}); err != nil {
		return err
	}
	return r.Describe()
}

// baselineCmd is how the benchmark gives each baseline a process of its own.
type baselineCmd struct {
	Role string `arg:"" enum:"khatru,http"`
	Addr string `arg:""`
	Dir  string `arg:""`
}

func (c *baselineCmd) Run() (err error) {
	handler := baseline.Bare()
	if c.Role == baseline.RoleKhatru {
		if handler, err = baseline.Khatru(c.Dir); err != nil {
			return err
		}
	}
	return http.ListenAndServe(c.Addr, handler)
}

func main() {
	command := kong.Parse(&cli{}, kong.Name("bench"), kong.Vars{
		"relay": fmt.Sprint(relaybench.Workloads), "pod": fmt.Sprint(podbench.Workloads),
	})
	command.FatalIfErrorf(command.Run())
}
