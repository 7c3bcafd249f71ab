package tree

import (
	"math"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Overhead is what each resource counts besides its path and body, so that
// empty ones cannot grow a pod without bound.
const Overhead = 256

// Inbox is the container that strangers can fill only up to a quota of its own.
var Inbox = resource.MustPath("/inbox/")

// Quotas are per pod, in bytes.
type Quotas struct{ Total, Inbox int64 }

// Of returns the quotas for a pod, using its own quota if it has one.
func (q Quotas) Of(pod resource.Pod) Quotas {
	if pod.Quota == 0 {
		return q
	}
	return Quotas{Total: pod.Quota, Inbox: min(q.Inbox, pod.Quota/4)}
}

// QuotaClass says which quotas apply to a write.
type QuotaClass uint8

// The classes.
const (
	// InboxGuest writes must fit both the pod's quota and the inbox's.
	InboxGuest QuotaClass = iota
	// Ordinary writes must fit the pod's quota.
	Ordinary
	// Exempt writes ignore the quotas, so that the owner of a full pod can still
	// repair its rules and revoke a key.
	Exempt
)

func cost(path resource.Path, size int64) int64 { return Overhead + int64(len(path.String())) + size }

func charge(usage *resource.Usage, path resource.Path, bytes int64) {
	if usage.Total += bytes; path.Within(Inbox) {
		usage.Inbox += bytes
	}
}

// With returns the usage after a resource of that size has been added.
func With(usage resource.Usage, path resource.Path, size int64) resource.Usage {
	return Resized(usage, path, cost(path, size))
}

// Resized returns the usage after a resource has grown by that many bytes.
func Resized(usage resource.Usage, path resource.Path, growth int64) resource.Usage {
	charge(&usage, path, growth)
	return usage
}

// check lets a pod that is over its quota shrink.
func (q Quotas) check(before, after resource.Usage, class QuotaClass) error {
	switch {
	case class == InboxGuest && after.Inbox > max(q.Inbox, before.Inbox):
		return fault.New(fault.NoSpace, "inbox-full", "This inbox has no room for that within its %s. Send less, or wait until its owner has cleared it.",
			bytesize.Readable(q.Inbox)).WithSetting("--inbox-quota")
	case class != Exempt && after.Total > max(q.Total, before.Total):
		return fault.New(fault.NoSpace, "quota-exceeded", "This pod has no room for that within its %s. Delete something, or ask the operator for more.",
			bytesize.Readable(q.Total)).WithSetting("--quota")
	}
	return nil
}

// Room returns the size above which a body cannot be put at v, and the refusal
// for one that is. It lets an upload that cannot fit be stopped early. Put
// makes the exact check.
func (t *Tree) Room(v *View, class QuotaClass) (int64, func() error) {
	if class == Exempt {
		return math.MaxInt64, nil
	}
	quotas := t.Quotas.Of(v.State)
	room := quotas.Total - v.State.Total
	if class == InboxGuest && v.Path.Within(Inbox) {
		room = min(room, quotas.Inbox-v.State.Inbox)
	}
	room = max(room, 0)
	refusal := func() error {
		after := v.State.Usage
		charge(&after, v.Path, room+1)
		return quotas.check(v.State.Usage, after, class)
	}
	if v.Resource != nil {
		return room + v.Resource.Size, refusal
	}
	return room, refusal
}
