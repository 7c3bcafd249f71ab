// Package readset makes sure that what allowed a write is still true when it commits.
//
// Proving a credential or a right may parse documents and wait for other hosts, which
// must not happen inside a transaction. So the proof runs just before the write, and
// each source of stored data notes what the proof has read. The transaction then
// checks that none of it has changed. If some has, the proof and the write run again.
package readset

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// MaxAttempts is how often a write is tried while others keep overtaking it.
const MaxAttempts = 64

// ErrContended means that a write has been overtaken MaxAttempts times.
var ErrContended = fault.New(fault.Unavailable, "write-contention", "Other writes keep overtaking this request. Try again.").WithRetryAfter(time.Second)

var errChanged = errors.New("what allowed the write has changed meanwhile")

// Proof returns nil if a write may go ahead. It runs outside any transaction.
type Proof func(context.Context) error

// Check reports whether something that a Proof has read is unchanged. It runs inside
// the write's transaction, so it must be quick and must not use a cache.
type Check func(context.Context) (unchanged bool, err error)

// Set is what one run of a Proof has read.
type Set struct {
	mu     sync.Mutex
	checks []Check
}

// state is what a context carries: a proof before a write, or a set during a proof.
type state struct {
	proof Proof
	reads *Set
}

type stateKey struct{}

func stateOf(ctx context.Context) state {
	s, _ := ctx.Value(stateKey{}).(state)
	return s
}

// Require returns a context whose every write must pass proof, as well as any proof
// that ctx requires.
func Require(ctx context.Context, proof Proof) context.Context {
	if earlier := stateOf(ctx).proof; earlier != nil {
		later := proof
		proof = func(ctx context.Context) error {
			if err := earlier(ctx); err != nil {
				return err
			}
			return later(ctx)
		}
	}
	return context.WithValue(ctx, stateKey{}, state{proof: proof})
}

// Waive returns a context whose writes need no proof and whose reads are not noted.
// It is for the server's own housekeeping in the course of a request.
func Waive(ctx context.Context) context.Context {
	if s := stateOf(ctx); s.proof == nil && s.reads == nil {
		return ctx
	}
	return context.WithValue(ctx, stateKey{}, state{})
}

// Of returns the Set of the Proof that ctx belongs to, or nil.
func Of(ctx context.Context) *Set { return stateOf(ctx).reads }

// Add notes something that the proof has read.
func (s *Set) Add(checks ...Check) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checks = append(s.checks, checks...)
}

// Try runs one of several ways in which a proof can succeed, and keeps its reads only if
// it does. A write then depends on nothing that it does not need, so nobody can hold it
// up by changing something else again and again.
func Try(ctx context.Context, way func(context.Context) bool) bool {
	outer := Of(ctx)
	if outer == nil {
		return way(ctx)
	}
	reads := new(Set)
	succeeded := way(context.WithValue(ctx, stateKey{}, state{reads: reads}))
	if succeeded {
		outer.Add(reads.all()...)
	}
	return succeeded
}

func (s *Set) all() []Check {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.checks
}

// Verify fails if anything in s has changed. A nil Set holds nothing.
func (s *Set) Verify(ctx context.Context) error {
	if s == nil {
		return nil
	}
	for _, check := range s.all() {
		if unchanged, err := check(ctx); err != nil {
			return err
		} else if !unchanged {
			return errChanged
		}
	}
	return nil
}

// Commit is for a store. It runs the proof that ctx requires, and then write. That must
// call reads.Verify inside its transaction, before it changes anything, and return
// any error from it.
func Commit(ctx context.Context, write func(ctx context.Context, reads *Set) error) error {
	proof := stateOf(ctx).proof
	if ctx = Waive(ctx); proof == nil {
		return write(ctx, nil)
	}
	for range MaxAttempts {
		reads := new(Set)
		if err := proof(context.WithValue(ctx, stateKey{}, state{reads: reads})); err != nil {
			return err
		}
		if err := write(ctx, reads); !errors.Is(err, errChanged) {
			return err
		}
	}
	return ErrContended
}
