// Package negframe validates an untrusted negentropy message (NIP-77) before go-nostr
// parses it. That parser trusts every length in the message, so a bad one can make it
// panic, or allocate until the process dies.
package negframe

import (
	"encoding/hex"
	"errors"
	"fmt"
)

const (
	version1        = 0x61
	idSize          = 32
	fingerprintSize = 16

	// Eight groups of seven bits are the most that go-nostr can write back.
	maxVarintSize = 8
	maxTimestamp  = 1<<(7*maxVarintSize) - 2

	modeSkip        = 0
	modeFingerprint = 1
	modeIDList      = 2
)

var errShort = errors.New("it ends in the middle of a range")

// Clean returns a well-formed message in lower-case hex, or says what is wrong with
// it. A message of another protocol version is not checked, because go-nostr reads
// only its first byte.
func Clean(message string) (string, error) {
	data, err := hex.DecodeString(message)
	if err != nil || len(data) == 0 {
		return "", errors.New("bad negentropy message: it must be one or more bytes in hex")
	}
	if data[0] == version1 {
		r := reader{rest: data[1:]}
		for len(r.rest) > 0 && r.err == nil {
			r.skipRange()
		}
		if r.err != nil {
			return "", fmt.Errorf("bad negentropy message: %w", r.err)
		}
	}
	return hex.EncodeToString(data), nil
}

// reader keeps its first error. After an error, the values that it returns are
// meaningless.
type reader struct {
	rest      []byte
	timestamp uint64
	err       error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) skipRange() {
	r.skipBound()
	switch mode := r.varint(); mode {
	case modeSkip:
	case modeFingerprint:
		r.skip(fingerprintSize)
	case modeIDList:
		r.skip(r.varint() * idSize)
	default:
		r.fail(fmt.Errorf("unknown mode %d", mode))
	}
}

func (r *reader) skipBound() {
	switch delta := r.varint(); {
	case delta == 0: // infinity, which only another infinity may follow
		r.timestamp = maxTimestamp + 1
	case r.timestamp+delta-1 > maxTimestamp:
		r.fail(errors.New("a timestamp is out of range"))
	default:
		r.timestamp += delta - 1
	}
	prefix := r.varint()
	if prefix > idSize {
		r.fail(errors.New("a bound is longer than an id"))
	}
	r.skip(prefix)
}

func (r *reader) skip(n uint64) {
	if n > uint64(len(r.rest)) {
		r.fail(errShort)
		return
	}
	r.rest = r.rest[n:]
}

func (r *reader) varint() uint64 {
	var n uint64
	for i, b := range r.rest {
		if i == maxVarintSize {
			r.fail(errors.New("a number is too large"))
			return 0
		}
		n = n<<7 | uint64(b&0x7f)
		if b < 0x80 {
			r.rest = r.rest[i+1:]
			return n
		}
	}
	r.fail(errShort)
	return 0
}
