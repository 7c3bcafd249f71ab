package podfs

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
)

// Modes is a set of access modes.
type Modes = wac.Modes

// AllModes is the largest Modes.
const AllModes = wac.All

// The types of acl:condition that are enforced.
const (
	ClientCondition = wac.ClientCondition
	IssuerCondition = wac.IssuerCondition
)

// verdict is the outcome of an access decision.
type verdict uint8

const (
	denied verdict = iota
	allowed
	// unchecked means that a group or a WebID that might grant access could not be read.
	unchecked
)

// decision is a verdict with its reason.
type decision struct {
	verdict verdict
	// byLimit is set when the limit on an app denies, whatever the rules say.
	byLimit bool
	// cause is why the verdict is unchecked.
	cause error
}

// target is what a decision is about.
type target struct {
	at     Place
	policy *wac.Policy
	// ceiling is the most that an app's limit lets the rules grant there.
	ceiling Modes
}

func (fs *FS) target(at Place, policy *wac.Policy) target {
	return target{at, policy, fs.ceilingAt(at)}
}

func (fs *FS) targetOf(v *tree.View) target { return fs.target(v.Place, v.Policy()) }

func (fs *FS) parentOf(v *tree.View) target {
	parent := v.Parent()
	return fs.target(v.At(parent.Path), parent.Policy)
}

// ceilingAt returns the modes that a limited app may use at a place, if the rules
// grant them. Control is never one, or the app could grant itself more.
func (fs *FS) ceilingAt(at Place) Modes {
	limit := fs.agent.Limit()
	if limit == (bridge.Limit{}) {
		return wac.All
	}
	if limit.Folder != "" {
		folder, ok := fs.pods.Locate(limit.Folder)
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

// modesAt turns modes on a subject into modes on a place. Control of a resource
// gives every mode on its ACL, and nothing else gives any.
func modesAt(at Place, onSubject Modes) Modes {
	switch {
	case !at.Path.IsACL():
		return onSubject
	case onSubject.Cover(wac.Control):
		return wac.All
	}
	return 0
}

func publicModes(v *tree.View) Modes { return modesAt(v.Place, v.Policy().Public()) }

func isPublic(v *tree.View) bool { return publicModes(v).Cover(wac.Read) }

// withoutWaiting returns a context under which other hosts' answers count only if
// they are cached. Missing ones are fetched for later, and charged to ctx's client.
func withoutWaiting(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	cancel()
	return ctx
}

// evaluate returns those of the asked modes that an agent holds. It waits for other
// hosts until wait ends. groupErr is set if a group could not be read.
func (fs *FS) evaluate(ctx, wait context.Context, agent bridge.Agent, t target, asked Modes) (held Modes, groupErr error) {
	if fs.authority != byRules {
		return asked, nil
	}
	held = modesAt(t.at, t.policy.Public()) & asked
	missing := asked &^ held & t.ceiling
	if missing == 0 || !agent.Authenticated() {
		return held, nil
	}
	who := wac.Requester{IDs: agent.IDs(), Client: agent.Client(), Issuer: agent.Issuer(), Origin: fs.origin}
	onSubject := missing
	if t.at.Path.IsACL() {
		onSubject = wac.Control
	}
	// Whatever the rules say, an owner can read and repair them.
	var granted Modes
	if onSubject.Cover(wac.Control) && fs.isOwner(agent) {
		granted = wac.Control
	}
	granted |= t.policy.Grants(&who, onSubject&^granted, func(group string, ids []string) bool {
		member, err := fs.inGroup(ctx, wait, group, ids)
		groupErr = cmp.Or(groupErr, err)
		return member
	})
	return held | modesAt(t.at, granted)&missing, groupErr
}

func (fs *FS) isOwner(agent bridge.Agent) bool {
	return slices.Contains(agent.IDs(), string(fs.pods.WebID(fs.pod)))
}

// heldNow is evaluate with what is already known, without waiting for any host.
func (fs *FS) heldNow(ctx context.Context, t target, asked Modes) Modes {
	held, _ := fs.evaluate(ctx, withoutWaiting(ctx), fs.agent, t, asked) // An unread group grants nothing yet.
	return held
}

// decide is the one access decision. It asks other hosts, for more WebIDs and then
// for groups, only while what is known here does not grant every mode of want.
func (fs *FS) decide(ctx context.Context, t target, want Modes) (d decision) {
	defer func() {
		if d.verdict == allowed {
			fs.rely(t, want)
		}
	}()
	held := fs.heldNow(ctx, t, want)
	if !t.ceiling.Cover(want &^ held) {
		return decision{verdict: denied, byLimit: true}
	}
	for held != want && fs.agent.Partial() {
		fs.widen(ctx)
		held = fs.heldNow(ctx, t, want)
	}
	if held == want {
		return decision{verdict: allowed}
	}
	more, groupErr := fs.evaluate(ctx, ctx, fs.agent, t, want&^held)
	switch {
	case held|more == want:
		return decision{verdict: allowed}
	case fs.lookupErr != nil:
		return fs.lookupFailed()
	case groupErr != nil:
		return decision{verdict: unchecked, cause: uncheckable("a group that may hold it", groupErr)}
	}
	return decision{verdict: denied}
}

// widen looks for more of the agent's WebIDs.
func (fs *FS) widen(ctx context.Context) {
	var err error
	if fs.agent, err = fs.agent.Widen(ctx); err != nil {
		fs.noteLookupFailure(ctx, err)
	}
}

// noteLookupFailure logs a storage failure, because the refusal does not name that cause.
func (fs *FS) noteLookupFailure(ctx context.Context, err error) {
	if !errors.Is(err, fetch.ErrBusy) && ctx.Err() == nil {
		fs.pods.log.ErrorContext(ctx, "cannot check who an agent is", "agent", fs.agent.IDs(), "error", err)
	}
	fs.lookupErr = cmp.Or(fs.lookupErr, err)
}

func (fs *FS) lookupFailed() decision {
	return decision{verdict: unchecked, cause: uncheckable("the key's WebID", fs.lookupErr)}
}

// knownModes is every mode that can be shown without waiting for another host.
func (fs *FS) knownModes(ctx context.Context, v *tree.View) Modes {
	t := fs.targetOf(v)
	held := fs.heldNow(ctx, t, wac.All)
	if fs.agent.Partial() && !held.Cover(t.policy.RemoteModes()) {
		now := withoutWaiting(ctx)
		more, _ := fs.evaluate(ctx, now, fs.agent.Complete(now), t, wac.All&^held) // An unread group grants nothing yet.
		held |= more
	}
	return held
}
