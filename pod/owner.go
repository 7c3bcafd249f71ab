package pod

import "github.com/nostrpod/nostrpod/webid"

// Owner returns the pod whose owner has that WebID, or would have.
func (h *Host) Owner(id webid.ID) (Name, bool) {
	at, ok := h.urls.locate(string(id))
	if !ok || h.urls.owner(at.Pod) != id {
		return "", false
	}
	return Name(at.Pod), true
}
