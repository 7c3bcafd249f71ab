package members

import (
	"errors"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// Quota is one pod's quota in bytes. Zero means the server's default.
type Quota int64

// UnmarshalText reads a size such as 5GiB, or the word default.
func (q *Quota) UnmarshalText(text []byte) error {
	var size bytesize.Size
	if !strings.EqualFold(strings.TrimSpace(string(text)), "default") {
		if err := size.UnmarshalText(text); err != nil {
			return err
		}
		if size == 0 {
			return errors.New(`give a size above zero, or "default"; 1B lets a pod only shrink`)
		}
	}
	*q = Quota(size)
	return nil
}
