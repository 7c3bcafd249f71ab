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
	hashingPatience          = 10 * time.Second
)

// hashing bounds the memory and processor time that strangers can have us spend.
var hashing = make(chan struct{}, 2)

var phcBase64 = base64.RawStdEncoding

// recipe is how a hash was made. Each is stored with its own, so the cost can rise.
type recipe struct {
	memory, passes uint32
	lanes          uint8
	salt           []byte
}

// newRecipe has the cost that OWASP recommends: 19 MiB, two passes.
func newRecipe() recipe {
	return recipe{memory: 19 << 10, passes: 2, lanes: 1, salt: []byte(rand.Text()[:16])}
}

func (r recipe) hash(ctx context.Context, password string) (string, error) {
	select {
	case hashing <- struct{}{}:
		defer func() { <-hashing }()
	case <-time.After(hashingPatience):
		return "", fault.New(fault.Unavailable, "password-check-busy", "Too many passwords are being checked. Try again shortly.").WithRetryAfter(10 * time.Second)
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
	// Keyboards differ in how they encode the same accented letter.
	key := argon2.IDKey(norm.NFKC.Bytes([]byte(password)), r.salt, r.passes, r.memory, r.lanes, 32)
	return fmt.Sprintf(phcFormat, r.memory, r.passes, r.lanes, phcBase64.EncodeToString(r.salt)+"$"+phcBase64.EncodeToString(key)), nil
}

func hashPassword(ctx context.Context, password string) (string, error) {
	if length := utf8.RuneCountInString(password); length < minPassword || length > maxPassword {
		return "", fault.New(fault.Invalid, "bad-password-length", "A password has %d to %d characters; this has %d.", minPassword, maxPassword, length)
	}
	return newRecipe().hash(ctx, password)
}

// checkPassword takes as long for an empty hash, which matches nothing, so that
// its time does not tell who has an account.
func checkPassword(ctx context.Context, stored, password string) (bool, error) {
	r := newRecipe()
	if stored != "" {
		var saltAndKey string
		_, err := fmt.Sscanf(stored, phcFormat, &r.memory, &r.passes, &r.lanes, &saltAndKey)
		salt, _, _ := strings.Cut(saltAndKey, "$")
		if r.salt, _ = phcBase64.DecodeString(salt); err != nil || r.passes == 0 || r.lanes == 0 {
			return false, errors.New("a stored password hash is malformed")
		}
	}
	computed, err := r.hash(ctx, password)
	return err == nil && subtle.ConstantTimeCompare([]byte(computed), []byte(stored)) == 1, err
}
