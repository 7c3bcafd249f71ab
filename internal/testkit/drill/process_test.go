//go:build drill

// Package drill tests what happens to a server in operation, such as crashes, full disks
// and overload. It runs the built binary beside real nginx, PostgreSQL and S3 servers. It
// needs Linux; see `make drills` and `make soak`.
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

// publicURL stays the same when a server restarts on another port. Requests are sent to
// the server's Addr.
const publicURL = "http://drill.localhost"

const waitLimit = time.Minute

var (
	checkout = testkit.Must(filepath.Abs("../../.."))
	binary   = cmp.Or(os.Getenv("NOSTRPOD_BIN"), filepath.Join(checkout, "bin", "nostrpod"))
)

// process is a child process that is killed when its test ends.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	// wrote receives a value after new output.
	wrote chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

func start(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, exited: make(chan struct{}), wrote: make(chan struct{}, 1)}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = p, p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // The state is read from cmd.
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.stop(t, syscall.SIGKILL); t.Failed() {
			output := p.outputText()
			t.Logf("%s said:\n%s", filepath.Base(cmd.Path), output[max(0, len(output)-3000):])
		}
	})
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case p.wrote <- struct{}{}:
	default:
	}
	return p.output.Write(data)
}

func (p *process) outputText() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// stop sends a signal and returns the exit code, which is -1 if the signal killed the process.
func (p *process) stop(t *testing.T, signal syscall.Signal) int {
	t.Helper()
	_ = p.cmd.Process.Signal(signal) // It may have ended.
	receive(t, "the process exits", p.exited)
	return p.cmd.ProcessState.ExitCode()
}

// receive returns the next value from a channel, and fails the test at a deadline.
func receive[T any](t *testing.T, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(waitLimit):
		t.Fatalf("gave up waiting until %s", what)
	}
	return value
}

// awaitOutput returns as soon as the process prints phrase. It does not poll, so
// that a test can interrupt a short step of the process's work.
func (p *process) awaitOutput(t *testing.T, phrase string) {
	t.Helper()
	for deadline := time.After(waitLimit); !strings.Contains(p.outputText(), phrase); {
		select {
		case <-p.wrote:
		case <-p.exited:
			wantText(t, p.outputText(), phrase)
		case <-deadline:
			t.Fatalf("gave up waiting until the process prints %q", phrase)
		}
	}
}

// await polls until ready returns true, and fails at once if the process exits. what
// completes the sentence "gave up waiting until".
func (p *process) await(t *testing.T, what string, ready func() bool) {
	t.Helper()
	testkit.EventuallyWithin(t, waitLimit, what, func() bool {
		if ready() {
			return true
		}
		select {
		case <-p.exited:
			t.Fatalf("the process exited while the test waited until %s", what)
		default:
		}
		return false
	})
}

func (p *process) awaitPort(t *testing.T, addr string) {
	t.Helper()
	p.await(t, "its port is open", func() bool {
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
	return serveCommand(t, serveArgs(data, flags...)...)
}

func serveCommand(t *testing.T, argv ...string) server {
	t.Helper()
	p := start(t, exec.Command(argv[0], argv[1:]...))
	var record struct{ Msg, URL, Listen string }
	p.await(t, "it is serving", func() bool {
		return slices.ContainsFunc(strings.Split(p.outputText(), "\n"), func(line string) bool {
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

// freeAddr picks a port for a program that cannot report which one it got. It stays below
// the ephemeral range, where the kernel could give the port to another socket first.
func freeAddr() (addr string, port int) {
	for range 1000 {
		port = 10000 + os.Getpid()%100*100 + int(portsTried.Add(1))
		addr = "127.0.0.1:" + strconv.Itoa(port)
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			return addr, port
		}
	}
	panic("found no free port")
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
