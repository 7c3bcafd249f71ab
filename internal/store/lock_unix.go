//go:build unix

package store

import (
	"errors"
	"os"
	"syscall"
)

func lockFile(path string, mode Mode) (release func(), err error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return nil, err
	}
	how := syscall.LOCK_SH
	if mode == Exclusive {
		how = syscall.LOCK_EX
	}
	release = func() { _ = file.Close() } // Nothing was written to it.
	if err = syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		err = ErrHeld
	}
	if err != nil {
		release()
		return nil, err
	}
	return release, nil
}
