package podfs

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
)

// This file turns access decisions into refusals. A refusal reads the same whether
// or not the resource exists, which only a reader may learn.

const needsRead = "read access to this resource"

// require refuses unless the agent holds want on the resource of v.
func (fs *FS) require(ctx context.Context, v *tree.View, want Modes) error {
	d := fs.decide(ctx, fs.targetOf(v), want)
	switch {
	case d.verdict == allowed:
		return nil
	case v.Path.IsACL():
		return fs.refusal(d, "control access to the resource that this ACL governs")
	}
	return fs.refusal(d, strings.ReplaceAll(want.String(), " ", " and ")+" access to this resource")
}

// requireToCreate refuses unless the agent may add to each container that gains a
// member by a write to v.
func (fs *FS) requireToCreate(ctx context.Context, v *tree.View) error {
	if v.Resource != nil {
		return nil
	}
	for _, container := range v.ContainersGainingMember() {
		t := fs.target(v.At(container.Path), container.Policy)
		// A limited app that may write to v may also make its own folder.
		t.ceiling |= fs.ceilingAt(v.Place) & wac.Append
		if err := fs.refusal(fs.decide(ctx, t, wac.Append), "append access to the container that this would add to"); err != nil {
			return err
		}
	}
	return nil
}

// requireToPut refuses unless the agent may create or replace the resource of v.
func (fs *FS) requireToPut(ctx context.Context, v *tree.View) error {
	if err := fs.require(ctx, v, wac.Write); err != nil {
		return err
	}
	return fs.requireToCreate(ctx, v)
}

func (fs *FS) requireToDelete(ctx context.Context, v *tree.View) error {
	want := wac.Write
	if v.Resource == nil || v.Path.IsContainer() {
		want |= wac.Read
	}
	if v.Path.IsACL() {
		return fs.require(ctx, v, want)
	}
	d := fs.decide(ctx, fs.targetOf(v), want)
	if d.verdict == allowed && !v.Path.IsAuxiliary() {
		d = fs.decide(ctx, fs.parentOf(v), wac.Write)
	}
	return fs.refusal(d, "write access to this resource and its container, and read access unless it is a document that exists")
}

// refusal returns nil if d allows. needs names what the operation needs.
func (fs *FS) refusal(d decision, needs string) error {
	switch {
	case d.verdict == allowed:
		return nil
	case d.verdict == unchecked:
		return fault.New(fault.Unavailable, "access-unchecked", "This needs %s, and %v. Try again later.", needs, d.cause)
	case d.byLimit:
		return fault.New(fault.Denied, "app-limited", "This needs %s. %s", needs, describeLimit(fs.agent.Limit()))
	case !fs.agent.Authenticated():
		return fault.New(fault.Unauthenticated, "sign-in-required", "This needs %s. Sign in, or sign the request.", needs)
	}
	advice := "Ask the pod's owner for it."
	if fs.isOwner(fs.agent) {
		advice = "The pod is yours, so you can grant it: change who has access on your account page, or edit the ACL."
	}
	return fault.New(fault.Denied, "access-denied", "This needs %s, which no rule grants to %s. %s", needs, strings.Join(fs.agent.IDs(), " or "), advice)
}

// uncheckable says why something could not be checked, in words for the client. Only
// a fetch limit is named, because any other error is the server's own business.
func uncheckable(what string, cause error) error {
	if errors.Is(cause, fetch.ErrBusy) {
		return fmt.Errorf("%s cannot be checked now: %w", what, cause)
	}
	return fmt.Errorf("%s cannot be checked now: the server could not read it", what)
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
