package podfs

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Usage is how full a pod is, in bytes.
type Usage struct {
	Used  int64 `json:"used"`
	Quota int64 `json:"quota"`
}

// CheckExists fails with ErrNoPod.
func (p *Pods) CheckExists(ctx context.Context, name Name) error {
	_, err := p.store.Pod(ctx, string(name))
	return err
}

// Available reports whether no pod has that name, or ever had it.
func (p *Pods) Available(ctx context.Context, name Name) (bool, error) {
	if err := p.CheckExists(ctx, name); !errors.Is(err, ErrNoPod) {
		return false, err
	}
	retired, err := p.store.Retired(ctx, string(name))
	return !retired, err
}

// Usage fails with ErrNoPod.
func (p *Pods) Usage(ctx context.Context, name Name) (Usage, error) {
	pod, err := p.store.Pod(ctx, string(name))
	return Usage{pod.Total, p.tree.Quotas.Of(pod).Total}, err
}

// SetQuota gives a pod a quota of its own, or with zero the server's again. A pod
// that is over its quota loses nothing, and can only shrink.
func (p *Pods) SetQuota(ctx context.Context, name Name, bytes int64) error {
	return p.store.Edit(ctx, string(name), func(_ context.Context, e resource.Editor) error { return e.SetQuota(bytes) })
}

// Delete removes a pod and all in it, and runs inTransaction as part of the same
// write. Create never gives the name out again, since access rules elsewhere may
// name its WebID.
func (p *Pods) Delete(ctx context.Context, name Name, inTransaction func(context.Context) error) error {
	if p.layout == SingleUser {
		return fault.New(fault.Conflict, "single-pod-permanent",
			"The one pod of this server cannot be deleted, since the next would get its WebID. Remove the data folder instead.").WithSetting("--single-user")
	}
	err := p.store.Edit(ctx, string(name), func(ctx context.Context, e resource.Editor) error {
		if err := e.Destroy(); err != nil {
			return err
		}
		return inTransaction(ctx)
	})
	if err == nil {
		p.bodies.Sweep(ctx)
	}
	return err
}
