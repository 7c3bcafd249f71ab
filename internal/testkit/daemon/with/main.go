//go:build linux

// Command with starts a temporary PostgreSQL and S3 server, and runs a command with the
// variables set that point tests at them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"syscall"

	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/internal/testkit/daemon"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "with:", err)
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	if len(args) == 0 {
		return errors.New("name a command")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// These tests do not need fsync. The drills, which test durability, start their own
	// PostgreSQL.
	postgres, err := daemon.StartPostgres("fsync=off", "max_connections=500", "max_locks_per_transaction=256")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, postgres.Close()) }()
	s3, err := daemon.StartS3()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s3.Close()) }()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Env = slices.Concat(os.Environ(), s3.Env(), []string{testkit.PostgresVariable + "=" + postgres.URL, testkit.S3Variable + "=" + s3.URL})
	return cmd.Run()
}
