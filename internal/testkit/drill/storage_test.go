//go:build drill

package drill

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/internal/testkit/daemon"
)

// ownPostgres returns the URL of a cluster that ends with the test.
func ownPostgres(t *testing.T) string {
	postgres := testkit.Must(daemon.StartPostgres())
	t.Cleanup(func() { testkit.WantError(t, postgres.Close(), "") })
	return postgres.URL
}

// onPostgresAndS3 starts both servers. The returned function adds the variables and flags
// that make a command use them.
func onPostgresAndS3(t *testing.T) (s3 *daemon.S3, on func(argv ...string) []string) {
	database, s3 := ownPostgres(t), testkit.Must(daemon.StartS3())
	t.Cleanup(func() { testkit.WantError(t, s3.Close(), "") })
	return s3, func(argv ...string) []string {
		return slices.Concat([]string{"env"}, s3.Env(), argv, []string{"--database", database, "--blobs", s3.URL})
	}
}

func TestAMoveToPostgresAndS3OutlivesSIGKILL(t *testing.T) {
	data := t.TempDir()
	s := serve(t, data)
	users := signUpUsers(t, s, 4)
	stop := startLoad(t, s, users, 0)
	awaitWrites(t, s, users, 400)
	stop()
	s.stop(t, syscall.SIGKILL)

	_, on := onPostgresAndS3(t)
	move := on(binary, "migrate", "store", "--data", data)
	p := start(t, exec.Command(move[0], move[1:]...))
	p.awaitOutput(t, "copying large files")
	if p.stop(t, syscall.SIGKILL) != -1 {
		t.Fatal("the move had ended by itself")
	}
	early := on(serveArgs(t.TempDir())...)
	p = start(t, exec.Command(early[0], early[1:]...))
	receive(t, "the server refuses to start", p.exited)
	wantText(t, p.outputText(), "half filled")

	wantText(t, run(t, move...), "pods 4", "nostrpod serve --data")
	wantKept(t, serveCommand(t, on(serveArgs(t.TempDir())...)...), snapshotAcked(users))
	run(t, on(binary, "check")...)
}

func TestPostgresAndS3KeepWhatWasAcknowledgedAndAreBackedUp(t *testing.T) {
	s3, on := onPostgresAndS3(t)
	data, dir, random := t.TempDir(), t.TempDir(), rand.New(rand.NewPCG(3, 4))
	s := serveCommand(t, on(serveArgs(data)...)...)
	users := signUpUsers(t, s, 4)
	for round := range 5 {
		stop := startLoad(t, s, users, 0)
		awaitWrites(t, s, users, 60)
		before, restored := snapshotAcked(users), filepath.Join(dir, fmt.Sprint(round))
		run(t, on(binary, "backup", restored+".tar")...)
		run(t, on(binary, "check")...)
		time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		s.stop(t, syscall.SIGKILL)
		stop()

		wantText(t, run(t, binary, "restore", restored+".tar", "--data", restored), "pods 4", "faults 0")
		old := serve(t, restored)
		wantKept(t, old, before)
		old.stop(t, syscall.SIGTERM)
		s = serveCommand(t, on(serveArgs(data)...)...)
		wantKept(t, s, snapshotAcked(users))
	}
	s3.Stop()
	check := on(binary, "check")
	output, err := exec.CommandContext(t.Context(), check[0], check[1:]...).CombinedOutput()
	testkit.WantError(t, err, "exit status 1")
	wantText(t, string(output), "the storage is unavailable: s3://")
}
