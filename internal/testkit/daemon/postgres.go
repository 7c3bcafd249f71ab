//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// nobody is the user id that runs PostgreSQL when the tests run as root, because
// PostgreSQL refuses to run as root.
const nobody = 65534

// Postgres is a cluster in a temporary folder.
type Postgres struct {
	// URL has a query, so more can be added with &.
	URL string
	// Addr is its host and port.
	Addr string

	bin, dir string
	args     []string
	server   *exec.Cmd
	exited   chan struct{}
}

// StartPostgres creates and starts a cluster, with settings such as "fsync=off". The
// caller must Close it.
func StartPostgres(settings ...string) (p *Postgres, err error) {
	p = new(Postgres)
	if p.bin, err = postgresBin(); err != nil {
		return nil, err
	}
	free, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p.Addr, _ = free.Addr().String(), free.Close()
	p.URL = "postgres://nostrpod@" + p.Addr + "/postgres?sslmode=disable"
	if p.dir, err = os.MkdirTemp("", "nostrpod-postgres-"); err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(p.Addr)
	p.args = []string{"-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""}
	for _, setting := range settings {
		p.args = append(p.args, "-c", setting)
	}
	if err = p.create(); err == nil {
		err = p.Start()
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func postgresBin() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		path, err = filepath.EvalSymlinks(path)
		return filepath.Dir(path), err
	}
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // The pattern is well-formed.
	if len(debian) == 0 {
		return "", errors.New("initdb was not found; install PostgreSQL")
	}
	return filepath.Dir(slices.Max(debian)), nil
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), filepath.Join(p.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGQUIT}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return cmd
}

func (p *Postgres) create() error {
	if os.Geteuid() == 0 {
		if err := os.Chown(p.dir, nobody, nobody); err != nil {
			return err
		}
	}
	output, err := p.command("initdb", "-D", "data", "-U", "nostrpod", "-A", "trust", "-E", "UTF8", "--locale", "C.UTF-8", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return nil
}

// Start serves the cluster again after Stop or Crash, and waits until it answers.
func (p *Postgres) Start() error {
	log, err := os.Create(filepath.Join(p.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	server, exited := p.command("postgres", p.args...), make(chan struct{})
	server.Stderr = log
	if err := server.Start(); err != nil {
		return err
	}
	p.server, p.exited = server, exited
	go func() {
		_ = server.Wait() // The log has the cause.
		close(exited)
	}()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for {
		conn, err := pgx.Connect(ctx, p.URL)
		if err == nil {
			return conn.Close(ctx)
		}
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-exited:
		case <-ctx.Done():
		}
		output, _ := os.ReadFile(log.Name()) // The log only adds detail to the error.
		return fmt.Errorf("PostgreSQL did not start: %w\n%s", err, output)
	}
}

// Pid returns the id of the postmaster, the parent of PostgreSQL's other processes.
func (p *Postgres) Pid() int { return p.server.Process.Pid }

// Stop ends the sessions and shuts down cleanly.
func (p *Postgres) Stop() { p.end(syscall.SIGINT) }

// Crash stops without a checkpoint, so that Start has to replay the log.
func (p *Postgres) Crash() { p.end(syscall.SIGQUIT) }

func (p *Postgres) end(signal syscall.Signal) {
	if p.server == nil {
		return
	}
	_ = p.server.Process.Signal(signal) // It may have ended already.
	select {
	case <-p.exited:
	case <-time.After(time.Minute):
		_ = p.server.Process.Kill() // A stuck server must not hang the tests.
		<-p.exited
	}
}

// Close removes the cluster.
func (p *Postgres) Close() error {
	p.Crash()
	return os.RemoveAll(p.dir)
}
