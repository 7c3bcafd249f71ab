package fault

import (
	"errors"
	"syscall"
)

// ErrUnavailable marks a failure of the database or the file store that may pass.
// It is not an *Error, because what wraps it is not for clients to read.
var ErrUnavailable = errors.New("the storage is unavailable")

// DiskFull reports whether err is for lack of space on the server.
func DiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
