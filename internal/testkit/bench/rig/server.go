package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"
)

const startTimeout = 2 * time.Minute

// Server is a server to measure. It is either a process that the rig started, or an
// external server, of which only Name and URL are set.
type Server struct {
	Name string
	URL  string // an origin; http for the rig's own processes

	Nostrpod bool // the rig started it from the binary under test

	process *os.Process
	exited  chan struct{}
	dir     string
	pprof   string

	others   []*Server // nodes on the same database
	database database  // nil on SQLite
}

// database is a server that nodes share.
type database interface {
	Pid() int
	Close() error
}

// Node is the origin that the i-th connection goes to, as if by a load balancer.
func (s *Server) Node(i int) string {
	if i %= 1 + len(s.others); i > 0 {
		return s.others[i-1].URL
	}
	return s.URL
}

// A Location is where a server should listen and keep its data.
type Location struct {
	Addr, Dir string
}

// StartNostrpod starts the binary under test on an empty data folder.
func (r *Rig) StartNostrpod(ctx context.Context, flags ...string) (*Server, error) {
	var pprof string
	var first []string // flags for the first node alone
	if r.ProfileDir != "" {
		var err error
		if pprof, err = freeAddr(ctx); err != nil {
			return nil, err
		}
		first = []string{"--metrics-listen", pprof}
	}
	start := r.startNode
	if r.Nodes > 0 {
		start = r.startNodes
	}
	s, err := start(ctx, flags, first)
	if err != nil {
		return nil, err
	}
	s.Nostrpod, s.pprof = true, pprof
	return s, nil
}

func (r *Rig) startNode(ctx context.Context, flags, more []string) (*Server, error) {
	return r.Start(ctx, "nostrpod", func(p Location) []string {
		return slices.Concat([]string{r.Nostrpod, "serve", "--listen", p.Addr, "--url", "http://" + p.Addr, "--data", p.Dir, "--rate-limit", "off"}, flags, more)
	})
}

// StartBaseline starts this same program as one of the baseline servers.
func (r *Rig) StartBaseline(ctx context.Context, name, role string) (*Server, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return r.Start(ctx, name, func(p Location) []string { return []string{self, "baseline", role, p.Addr, p.Dir} })
}

// Start runs a command and waits until it accepts connections.
func (r *Rig) Start(ctx context.Context, name string, command func(Location) []string) (*Server, error) {
	addr, err := freeAddr(ctx)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(r.Scratch, "server")
	if err != nil {
		return nil, err
	}
	output, err := os.Create(filepath.Join(dir, "output"))
	if err != nil {
		return nil, err
	}
	defer output.Close()

	argv := command(Location{Addr: addr, Dir: filepath.Join(dir, "data")})
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = output, output, dieWithParent()
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	s := &Server{Name: name, URL: "http://" + addr, process: cmd.Process, exited: make(chan struct{}), dir: dir}
	go func() {
		_ = cmd.Wait() // Stop kills it, and WrapError shows its output.
		close(s.exited)
	}()
	if err := s.await(ctx, addr); err != nil {
		defer s.Stop()
		return nil, s.WrapError(err)
	}
	return s, nil
}

func freeAddr(ctx context.Context) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func (s *Server) await(ctx context.Context, addr string) error {
	timeout := time.After(startTimeout)
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr); err == nil {
			return conn.Close()
		}
		select {
		case <-s.exited:
			return errors.New("exited at start")
		case <-timeout:
			return fmt.Errorf("not listening after %v", startTimeout)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Stop ends the process, if it is ours, and removes its data.
func (s *Server) Stop() {
	for _, node := range s.others {
		node.Stop()
	}
	if s.database != nil {
		defer s.database.Close()
	}
	if s.process != nil {
		_ = s.process.Kill() // fails only if it has exited
		<-s.exited
		_ = os.RemoveAll(s.dir) // Scratch is removed at the end anyway
	}
}

// WrapError adds the server's name and its latest output to an error.
func (s *Server) WrapError(err error) error {
	if s.process != nil {
		if output, _ := os.ReadFile(filepath.Join(s.dir, "output")); len(output) > 0 {
			return fmt.Errorf("%s: %w\nits last output:\n%s", s.Name, err, output[max(0, len(output)-2000):])
		}
	}
	return fmt.Errorf("%s: %w", s.Name, err)
}

// cpu returns the user and system time so far, or zero if that is unknown.
func (s *Server) cpu() time.Duration {
	if s.process == nil {
		return 0
	}
	total := processCPU(s.process.Pid)
	for _, node := range s.others {
		total += node.cpu()
	}
	return total
}

func (s *Server) databaseCPU() time.Duration {
	if s.database == nil {
		return 0
	}
	return processTreeCPU(s.database.Pid())
}

// Memory is resident memory in bytes, mapped files included.
type Memory struct {
	Now, Peak float64
}

// Memory reads the server's resident memory. It works on Linux only.
func (s *Server) Memory() (Memory, error) {
	if s.process != nil {
		status := fmt.Sprint(s.process.Pid, "/status")
		if m := (Memory{procBytes(status, "VmRSS"), procBytes(status, "VmHWM")}); m.Now > 0 {
			return m, nil
		}
	}
	return Memory{}, s.WrapError(errors.New("cannot read its resident memory, which needs Linux and a running server"))
}
