//go:build drill

// Package drill rehearses what befalls a server in operation, with the built
// binary and real neighbours. It needs Linux; see `make drills` and `make soak`.
package drill

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// publicURL outlasts restarts on other ports. Requests go to a server's Addr.
const publicURL = "http://drill.localhost"

const patience = time.Minute

var (
	checkout = testkit.Must(filepath.Abs("../../.."))
	binary   = cmp.Or(os.Getenv("NOSTRPOD_BIN"), filepath.Join(checkout, "bin", "nostrpod"))
)

// process is a child that ends with its test.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = p, p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // The state is read from cmd.
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.end(syscall.SIGKILL); t.Failed() {
			said := p.said()
			t.Logf("%s said:\n%s", filepath.Base(cmd.Path), said[max(0, len(said)-3000):])
		}
	})
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *process) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// end returns the exit code.
func (p *process) end(signal syscall.Signal) int {
	_ = p.cmd.Process.Signal(signal) // It may have ended.
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// await waits for ready, while the process lives.
func (p *process) await(t *testing.T, what string, ready func() bool) {
	t.Helper()
	for deadline := time.After(patience); !ready(); {
		select {
		case <-p.exited:
			t.Fatalf("the process ended before %s", what)
		case <-deadline:
			t.Fatalf("waited in vain for %s", what)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (p *process) awaitPort(t *testing.T, addr string) {
	t.Helper()
	p.await(t, "its port", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
}

// server is a running nostrpod.
type server struct {
	*process
	*servertest.Server
}

func serveArgs(data string, flags ...string) []string {
	return slices.Concat([]string{binary, "serve", "--listen", "127.0.0.1:0", "--url", publicURL, "--data", data, "--rate-limit", "off", "--log-format", "json"}, flags)
}

func serve(t *testing.T, data string, flags ...string) server {
	t.Helper()
	return serveBy(t, serveArgs(data, flags...)...)
}

func serveBy(t *testing.T, argv ...string) server {
	t.Helper()
	p := start(t, exec.Command(argv[0], argv[1:]...))
	var record struct{ Msg, URL, Listen string }
	p.await(t, "it served", func() bool {
		return slices.ContainsFunc(strings.Split(p.said(), "\n"), func(line string) bool {
			return json.Unmarshal([]byte(line), &record) == nil && record.Msg == "serving"
		})
	})
	return server{p, &servertest.Server{URL: record.URL, Addr: record.Listen}}
}

// run returns the output of a command that must succeed.
func run(t *testing.T, argv ...string) string {
	t.Helper()
	return runIn(t, "", nil, argv...)
}

func runIn(t *testing.T, dir string, env []string, argv ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", argv, err, output)
	}
	return string(output)
}

var portsTried atomic.Int32

// freeAddr is for a program that cannot say which port it got. It keeps below
// the ports that the kernel hands out, which could be taken meanwhile.
func freeAddr() (addr string, port int) {
	for {
		port = 10000 + os.Getpid()%100*100 + int(portsTried.Add(1))
		addr = "127.0.0.1:" + strconv.Itoa(port)
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			return addr, port
		}
	}
}

// metric reads a series from the text of /metrics.
func metric(t *testing.T, scrape, series string) float64 {
	t.Helper()
	_, rest, found := strings.Cut(scrape, "\n"+series+" ")
	if !found {
		t.Fatalf("there is no metric %s", series)
	}
	value, _, _ := strings.Cut(rest, "\n")
	return testkit.Must(strconv.ParseFloat(value, 64))
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantText(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Fatalf("%q is not in:\n%s", phrase, text)
		}
	}
}
