package problem

import (
	"errors"
	"net/http"
	"syscall"
)

// retryAfter is the seconds to wait after a 429 or a 503 that names no time.
const retryAfter = "10"

// ErrUnavailable marks a fault of the database or the file store that may pass.
var ErrUnavailable = errors.New("the storage is unavailable")

// DiskFull reports whether err is for lack of space on the server.
func DiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// ofServer is what a client is told of the server's own fault.
func ofServer(err error) *Error {
	if DiskFull(err) {
		return New(http.StatusInsufficientStorage, "The server's disk is full, and nothing has changed. Reading still works. Tell its operator.")
	}
	if errors.Is(err, ErrUnavailable) {
		return New(http.StatusServiceUnavailable, "The server cannot reach its storage just now. Try again in a moment.")
	}
	return New(http.StatusInternalServerError, "The server failed; its log has the cause. Try again later.")
}
