package pod

import (
	"context"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// lastKeyGuard is the podfs.Owners of a Host without accounts. It is Options.HasPassword.
type lastKeyGuard func(context.Context, Name) (bool, error)

// ReviewProfile refuses to drop the last usable key of an owner who has no password.
func (hasPassword lastKeyGuard) ReviewProfile(ctx context.Context, change podfs.ProfileChange) (none podfs.ProfileReview, _ error) {
	now := time.Now()
	usable := func(e webid.Entry) bool { return e.Err == nil }
	left := change.After.Entries(now)
	// A key that stays listed but cannot be used was withdrawn on purpose.
	dropped := func(e webid.Entry) bool {
		return usable(e) && !slices.ContainsFunc(left, func(kept webid.Entry) bool { return kept.Key.Same(e.Key) })
	}
	if change.ByServer || slices.ContainsFunc(left, usable) || !slices.ContainsFunc(change.Before.Entries(now), dropped) {
		return none, nil
	}
	if has, err := hasPassword(ctx, Name(change.Pod)); has || err != nil {
		return none, err
	}
	return none, fault.New(fault.Conflict, "last-sign-in-method", "This would drop the profile's last key, and its owner has no password, so nothing has changed. Add another key first.")
}
