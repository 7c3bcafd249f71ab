//go:build !unix

package store

import (
	"errors"
	"fmt"
)

func holdBlobs(string) (release func() error, err error) {
	return nil, fmt.Errorf("%w on this system; stop the server and copy its data folder", errors.ErrUnsupported)
}

// UnlessHeld runs remove, since nothing can hold the blobs on this system.
func (*DB) UnlessHeld(remove func() error) (held bool, err error) { return false, remove() }
