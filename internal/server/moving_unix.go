//go:build unix

package server

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"github.com/nostrpod/nostrpod/internal/store"
)

// lockURL does not wait. The system releases the lock of a process that dies.
func lockURL(dir string, mode lockMode) (release func(), err error) {
	file, err := os.OpenFile(filepath.Join(dir, store.FileName+"-url"), os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return nil, err
	}
	how, refusal := syscall.LOCK_SH, "`nostrpod migrate url` is at work on this data folder; wait until it has ended"
	if mode == exclusive {
		how, refusal = syscall.LOCK_EX, "a server or an import is using this data folder; stop it first"
	}
	release = func() { _ = file.Close() } // It is empty.
	if err = syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		err = errors.New(refusal)
	}
	if err != nil {
		release()
		return nil, err
	}
	return release, nil
}
