package bodies

import (
	"crypto/sha256"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Sum is the SHA-256 of the body.
func (u *Upload) Sum() resource.Hash {
	if u.staged != nil {
		return u.staged.Hash()
	}
	return SumOf(&u.body)
}

// SumOf is the SHA-256 of a stored body, which must have been read if it is inline.
func SumOf(body *resource.Body) resource.Hash {
	if body.Blob != nil {
		return *body.Blob
	}
	return sha256.Sum256(body.Inline)
}
