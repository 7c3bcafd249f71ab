package pod

import (
	"fmt"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// within returns the modes that a limited app may use at a place, if the rules
// grant them. Control is never one: it could share its way out.
func (h *Host) within(limit bridge.Limit, at tree.Place) wac.Modes {
	if limit.Folder != "" {
		folder, ok := h.urls.locate(limit.Folder)
		if !ok || at.Pod != folder.Pod || !at.Path.Within(folder.Path) {
			return 0
		}
	}
	switch {
	case at.Path.IsACL():
		return 0
	case limit.ReadOnly:
		return wac.Read
	}
	return wac.All &^ wac.Control
}

// forAncestors is a, for the containers above v. An app that may write to v may
// also make its own folder.
func (a *asker) forAncestors(v *tree.View) *asker {
	if limit := a.agent.Limit(); limit == (bridge.Limit{}) || !a.host.within(limit, v.Place).Cover(wac.Append) {
		return a
	}
	freed := *a
	freed.unlimited = true
	return &freed
}

func describeLimit(limit bridge.Limit) string {
	verb, place := "use", "your pod"
	if limit.ReadOnly {
		verb = "read"
	}
	if limit.Folder != "" {
		place = limit.Folder
	}
	return fmt.Sprintf("You allowed this app only to %s %s, and not to change who has access. Sign in to it again to allow more.", verb, place)
}
