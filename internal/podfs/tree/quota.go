package tree

import (
	"math"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Overhead is what each resource counts besides its path and body, so that
// empty ones cannot grow a pod without bound.
const Overhead = 256

// Inbox is the container that strangers can fill only up to a quota of its own.
var Inbox = resource.MustPath("/inbox/")

// Quotas are per pod, in bytes.
type Quotas struct{ Total, Inbox int64 }

// Of applies a pod's own quota, if it has one.
func (q Quotas) Of(pod resource.Pod) Quotas {
	if pod.Quota == 0 {
		return q
	}
	return Quotas{Total: pod.Quota, Inbox: min(q.Inbox, pod.Quota/4)}
}

// Allowance says which quotas bind a write.
type Allowance uint8

// The allowances.
const (
	// Guest is bound by the inbox's quota too.
	Guest Allowance = iota
	Writer
	// Repair is bound by none, so that a full pod can still be unlocked, and a
	// key revoked.
	Repair
)

func cost(path resource.Path, size int64) int64 { return Overhead + int64(len(path.String())) + size }

func charge(usage *resource.Usage, path resource.Path, bytes int64) {
	if usage.Total += bytes; path.Within(Inbox) {
		usage.Inbox += bytes
	}
}

// check lets a pod that is over its quota shrink.
func (q Quotas) check(before, after resource.Usage, as Allowance) *problem.Error {
	switch {
	case as == Guest && after.Inbox > max(q.Inbox, before.Inbox):
		return problem.New(http.StatusInsufficientStorage,
			"This inbox has no room for that within its %d bytes (--inbox-quota). Send less, or wait until its owner has cleared it.", q.Inbox)
	case as != Repair && after.Total > max(q.Total, before.Total):
		return problem.New(http.StatusInsufficientStorage,
			"This pod has no room for that within its %d bytes (--quota). Delete something, or ask the operator for more.", q.Total)
	}
	return nil
}

// Room returns the size above which a body cannot be put at v, and the refusal
// for one that is. It lets a hopeless upload be stopped early; Put has the last word.
func (t *Tree) Room(v *View, as Allowance) (int64, func() error) {
	if as == Repair {
		return math.MaxInt64, nil
	}
	quotas := t.Quotas.Of(v.State)
	room := quotas.Total - v.State.Total
	if as == Guest && v.Path.Within(Inbox) {
		room = min(room, quotas.Inbox-v.State.Inbox)
	}
	room = max(room, 0)
	refusal := func() error {
		after := v.State.Usage
		charge(&after, v.Path, room+1)
		return quotas.check(v.State.Usage, after, as)
	}
	if v.Resource != nil {
		return room + v.Resource.Size, refusal
	}
	return room, refusal
}
