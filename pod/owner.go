package pod

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/webid"
)

// Owner returns the pod whose owner has that WebID, or would have.
func (h *Host) Owner(id webid.ID) (Name, bool) {
	at, ok := h.urls.locate(string(id))
	if !ok || h.urls.owner(at.Pod) != id {
		return "", false
	}
	return Name(at.Pod), true
}

// Available reports whether no pod has that name, or ever had it.
func (h *Host) Available(ctx context.Context, name Name) (bool, error) {
	if _, err := h.store.Pod(ctx, string(name)); !errors.Is(err, ErrNoPod) {
		return false, err
	}
	retired, err := h.store.Retired(ctx, string(name))
	return !retired, err
}
