package account

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

const (
	minPassword, maxPassword = 6, 1024
	phcFormat                = "$argon2id$v=19$m=%d,t=%d,p=%d$%s"
	maxHashingWait           = 10 * time.Second
)

// hashing is a semaphore. It bounds the memory and processor time that anonymous requests
// can make the server spend on passwords.
var hashing = make(chan struct{}, 2)

var phcBase64 = base64.RawStdEncoding

// hashParams are the cost and salt of an Argon2id hash. They are stored with each hash, so
// that a later release can raise the cost.
type hashParams struct {
	memory, passes uint32
	lanes          uint8
	salt           []byte
}

// newHashParams has the cost that OWASP recommends: 19 MiB, two passes.
func newHashParams() hashParams {
	return hashParams{memory: 19 << 10, passes: 2, lanes: 1, salt: []byte(rand.Text()[:16])}
}

func (p hashParams) hash(ctx context.Context, password string) (string, error) {
	select {
	case hashing <- struct{}{}:
		defer func() { <-hashing }()
	case <-time.After(maxHashingWait):
		return "", fault.New(fault.Unavailable, "password-check-busy", "Too many passwords are being checked. Try again shortly.").WithRetryAfter(10 * time.Second)
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
	// Keyboards differ in how they encode the same accented letter.
	key := argon2.IDKey(norm.NFKC.Bytes([]byte(password)), p.salt, p.passes, p.memory, p.lanes, 32)
	return fmt.Sprintf(phcFormat, p.memory, p.passes, p.lanes, phcBase64.EncodeToString(p.salt)+"$"+phcBase64.EncodeToString(key)), nil
}

func hashPassword(ctx context.Context, password string) (string, error) {
	if length := utf8.RuneCountInString(password); length < minPassword || length > maxPassword {
		return "", fault.New(fault.Invalid, "bad-password-length", "A password has %d to %d characters; this has %d.", minPassword, maxPassword, length)
	}
	return newHashParams().hash(ctx, password)
}

// checkPassword reports whether password matches the stored hash. An empty hash matches
// nothing but takes just as long, so that timing does not reveal who has an account.
func checkPassword(ctx context.Context, stored, password string) (bool, error) {
	p := newHashParams()
	if stored != "" {
		var saltAndKey string
		_, err := fmt.Sscanf(stored, phcFormat, &p.memory, &p.passes, &p.lanes, &saltAndKey)
		salt, _, _ := strings.Cut(saltAndKey, "$")
		if p.salt, _ = phcBase64.DecodeString(salt); err != nil || p.passes == 0 || p.lanes == 0 {
			return false, errors.New("a stored password hash is malformed")
		}
	}
	computed, err := p.hash(ctx, password)
	return err == nil && subtle.ConstantTimeCompare([]byte(computed), []byte(stored)) == 1, err
}
