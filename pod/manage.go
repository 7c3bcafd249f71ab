package pod

import (
	"context"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Usage is how full a pod is, in bytes.
type Usage struct {
	Used  int64 `json:"used"`
	Quota int64 `json:"quota"`
}

// Usage fails with ErrNoPod.
func (h *Host) Usage(ctx context.Context, name Name) (Usage, error) {
	pod, err := h.store.Pod(ctx, string(name))
	return Usage{pod.Total, h.tree.Quotas.Of(pod).Total}, err
}

// SetQuota gives a pod a quota of its own, or with zero the Host's again. A pod
// that is over its quota loses nothing, and can only shrink.
func (h *Host) SetQuota(ctx context.Context, name Name, bytes int64) error {
	return h.store.Edit(ctx, string(name), func(_ context.Context, e resource.Editor) error { return e.SetQuota(bytes) })
}

// Delete removes a pod and all in it, together with whatever along writes in the
// same transaction. Create never gives its name out again, since access rules
// elsewhere may name its WebID.
func (h *Host) Delete(ctx context.Context, name Name, along func(context.Context) error) error {
	if h.urls.layout == SingleUser {
		return problem.New(http.StatusConflict,
			"The one pod of this server (--single-user) cannot be deleted, since the next would get its WebID. Remove the data folder instead.")
	}
	err := h.store.Edit(ctx, string(name), func(ctx context.Context, e resource.Editor) error {
		if err := e.Destroy(); err != nil {
			return err
		}
		return along(ctx)
	})
	if err == nil {
		h.bodies.Sweep(ctx)
	}
	return err
}

// exceedsOwnQuota is asked only of what exceeds the Host's.
func (x *request) exceedsOwnQuota(bytes int64) bool {
	usage, _ := x.host.Usage(x.ctx, Name(x.at.Pod)) // A failure leaves the Host's quota.
	return bytes > usage.Quota
}
