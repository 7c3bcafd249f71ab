//go:build drill

package drill

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// awaitWrites waits until that many more writes have been acknowledged.
func awaitWrites(t *testing.T, s server, users []*user, more int) {
	t.Helper()
	goal := acknowledged(users) + more
	s.await(t, "more writes are acknowledged", func() bool { return acknowledged(users) >= goal })
}

func TestSIGKILLLosesNothingAcknowledged(t *testing.T) {
	const kills = 50
	data, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	s := serve(t, data)
	users := signUpUsers(t, s, 4)
	for kill := range kills {
		stop := startLoad(t, s, users, 0)
		awaitWrites(t, s, users, 1+random.IntN(30))
		time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		if s.stop(t, syscall.SIGKILL) != -1 {
			t.Fatal("the server had ended by itself")
		}
		stop()
		// Whichever process opens the folder first does the crash recovery, so alternate
		// between check and serve.
		if kill%2 == 0 {
			run(t, binary, "check", "--data", data)
			s = serve(t, data)
		} else {
			s = serve(t, data)
			run(t, binary, "check", "--data", data)
		}
		wantKept(t, s, snapshotAcked(users))
	}
	t.Logf("%d acknowledged writes outlived %d kills", acknowledged(users), kills)
}

func TestABackupUnderLoadRestores(t *testing.T) {
	data, dir := t.TempDir(), t.TempDir()
	s := serve(t, data)
	users := signUpUsers(t, s, 4)
	stop := startLoad(t, s, users, 0)
	var snapshots [][]ackedWrites
	for i := range 3 {
		awaitWrites(t, s, users, 100)
		snapshots = append(snapshots, snapshotAcked(users))
		run(t, binary, "backup", filepath.Join(dir, fmt.Sprint(i, ".tar")), "--data", data)
		run(t, binary, "check", "--data", data)
	}
	awaitWrites(t, s, users, 20)
	stop()
	wantPrivate(t, data)
	for i, before := range snapshots {
		restored := filepath.Join(dir, fmt.Sprint(i))
		wantText(t, run(t, binary, "restore", restored+".tar", "--data", restored), "pods 4", "faults 0")
		wantKept(t, serve(t, restored), before)
	}
	wantPrivate(t, dir)
}

// wantPrivate fails if another user could use anything in dir.
func wantPrivate(t *testing.T, dir string) {
	t.Helper()
	testkit.WantError(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if info, err := os.Stat(path); err == nil && path != dir && info.Mode().Perm()&0o077 != 0 {
			return fmt.Errorf("%s has the mode %s", path, info.Mode())
		}
		return nil
	}), "")
}

func TestAFullDiskRefusesWritesServesReadsAndRecovers(t *testing.T) {
	// The server gets a small disk that only it has mounted.
	data := t.TempDir()
	s := serveCommand(t, slices.Concat([]string{"unshare", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o size=48m drill "$0" && exec "$@"`, data}, serveArgs(data))...)
	disk := fmt.Sprint("/proc/", s.cmd.Process.Pid, "/root", data)
	var mounted syscall.Statfs_t
	if err := syscall.Statfs(disk, &mounted); err != nil || mounted.Blocks*uint64(mounted.Bsize) != 48<<20 {
		t.Fatalf("the small disk is not mounted (%v)", err)
	}
	users := signUpUsers(t, s, 2)
	u, relay := users[0], testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer relay.Close()

	for range 2 {
		stop := startLoad(t, s, users, 0)
		awaitWrites(t, s, users, 40)
		stop()
		filler := filepath.Join(disk, "filler")
		fill := func() {
			file := testkit.Must(os.OpenFile(filler, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600))
			defer file.Close()
			if _, err := file.Write(make([]byte, 48<<20)); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("filling the disk: %v", err)
			}
		}
		for _, write := range []struct {
			do      func() error
			refusal string
		}{
			{func() error { return u.change(t.Context(), s, "0/0", 100<<10) }, "507 Insufficient Storage"},
			{func() error { return u.change(t.Context(), s, "0/1", 140<<10) }, "The server's disk is full"},
			{func() error { return u.patch(t.Context(), s) }, "The server's disk is full"},
			{func() error { return u.publish(t.Context(), relay) }, "error: the relay's disk is full"},
		} {
			// The database's write-ahead log may have room left, so write until that is
			// used up.
			var err error
			for try := 0; err == nil && try < 1000; try++ {
				fill()
				err = write.do()
			}
			testkit.WantError(t, err, write.refusal)
		}
		key := testkit.NewKey(t)
		s.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.pods", Type: "application/json", Body: "{}", Key: &key}).
			Want(http.StatusInsufficientStorage, "disk is full")

		wantKept(t, s, snapshotAcked(users))
		s.Do(t, servertest.Request{URL: "/readyz"}).Want(http.StatusOK)
		s.Do(t, servertest.Request{URL: "/.well-known/did/nostr/" + u.key.Hex()}).Want(http.StatusOK)
		if found, err := relay.Query(t.Context(), nostr.Filter{Search: "note", Limit: 1}); err != nil {
			t.Errorf("a search found %d: %v", len(found), err)
		}
		testkit.WantError(t, os.Remove(filler), "")
	}
	stop := startLoad(t, s, users, 0)
	awaitWrites(t, s, users, 40)
	stop()
	wantKept(t, s, snapshotAcked(users))
	run(t, "nsenter", "--target", fmt.Sprint(s.cmd.Process.Pid), "--user", "--mount", "--preserve-credentials", binary, "check", "--data", data)
}
