//go:build linux

package daemon

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

const bucket = "nostrpod"

// S3 is versitygw on a temporary folder, with one bucket.
type S3 struct {
	// URL is for --blobs, and Addr is the server's host and port.
	URL, Addr string

	dir, key, secret string
	server           *exec.Cmd
	exited           chan struct{}
}

// StartS3 starts versitygw, which must be on the PATH. The caller must Close it.
func StartS3() (*S3, error) {
	free, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &S3{key: rand.Text(), secret: rand.Text()}
	s.Addr, _ = free.Addr().String(), free.Close()
	s.URL = "s3://" + bucket + "?endpoint=http://" + s.Addr
	if s.dir, err = os.MkdirTemp("", "nostrpod-s3-"); err != nil {
		return nil, err
	}
	if err = os.Mkdir(filepath.Join(s.dir, bucket), 0o700); err == nil {
		err = s.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Env returns the variables that a client needs besides the URL. They override the user's
// own AWS settings.
func (s *S3) Env() []string {
	return []string{"AWS_ACCESS_KEY_ID=" + s.key, "AWS_SECRET_ACCESS_KEY=" + s.secret, "AWS_SESSION_TOKEN=", "AWS_REGION=us-east-1"}
}

// Start serves the bucket again after Stop, and waits until it answers.
func (s *S3) Start() error {
	var output bytes.Buffer
	server := exec.CommandContext(context.Background(), "versitygw", "--port", s.Addr, "--quiet", "--keep-alive", "posix", s.dir)
	server.Env = []string{"ROOT_ACCESS_KEY=" + s.key, "ROOT_SECRET_KEY=" + s.secret}
	server.Stderr, server.SysProcAttr = &output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := server.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.server, s.exited = server, exited
	go func() {
		_ = server.Wait() // Its output has the cause.
		close(exited)
	}()
	for deadline := time.After(time.Minute); ; {
		conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", s.Addr)
		if err == nil {
			return conn.Close()
		}
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
			s.Stop()
		}
		return fmt.Errorf("versitygw did not start: %w\n%s", err, &output)
	}
}

// Stop kills the server, and keeps its files.
func (s *S3) Stop() {
	if s.server != nil {
		_ = s.server.Process.Kill() // It may have ended already.
		<-s.exited
	}
}

// Close removes the bucket.
func (s *S3) Close() error {
	s.Stop()
	return os.RemoveAll(s.dir)
}
