//go:build !unix

package store

import (
	"errors"
	"fmt"
)

func pinFolder(string) (release func() error, err error) {
	return nil, fmt.Errorf("%w on this system; stop the server and copy its data folder", errors.ErrUnsupported)
}

func folderPinned(string) (bool, error) { return false, nil }
