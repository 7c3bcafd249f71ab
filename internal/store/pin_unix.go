//go:build unix

package store

import (
	"errors"
	"os"
	"syscall"
)

// On SQLite, a View pins the blobs with a flock on the data folder itself. That needs no space
// on a full disk, and ends with its process.

// pinFolder takes the shared lock. It can only have to wait for a brief call of folderPinned.
func pinFolder(dir string) (release func() error, err error) {
	return lockFolder(dir, syscall.LOCK_SH)
}

// folderPinned must be called inside a write. Otherwise two callers could mistake each other's
// test for a View.
func folderPinned(dir string) (bool, error) {
	release, err := lockFolder(dir, syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	return false, release()
}

func lockFolder(dir string, how int) (release func() error, err error) {
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for err = syscall.EINTR; errors.Is(err, syscall.EINTR); {
		err = syscall.Flock(int(folder.Fd()), how)
	}
	if err != nil {
		return nil, errors.Join(&os.PathError{Op: "lock", Path: dir, Err: err}, folder.Close())
	}
	return folder.Close, nil
}
