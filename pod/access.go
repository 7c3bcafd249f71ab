package pod

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// noWait gets those answers of other hosts that are at hand, and has the rest
// fetched for later. Those fetches count against the client of ctx.
func noWait(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	cancel()
	return ctx
}

// asker is whom access decisions are about.
type asker struct {
	host   *Host
	agent  bridge.Agent
	origin string
	// url is the public URL of the request.
	url string
	// unlimited sets aside the limit that the agent's user put on an app.
	unlimited bool
	// unasked is why the agent may have a WebID that it could not show.
	unasked error
	// ungrouped is why the agent may be in a group that could not be shown.
	ungrouped error
}

// grants is the one access decision: which of the modes asked about the agent
// holds on a place that policy governs. It waits for other hosts while wait lasts.
func (a *asker) grants(ctx, wait context.Context, agent bridge.Agent, at tree.Place, policy *wac.Policy, asked wac.Modes) wac.Modes {
	if !at.Path.IsACL() && policy.Public().Cover(asked) || !agent.Authenticated() {
		return onResource(at, policy.Public()) & asked
	}
	if limit := agent.Limit(); limit != (bridge.Limit{}) && !a.unlimited {
		freed := *a
		freed.unlimited = true
		held := onResource(at, policy.Public()) & asked
		if allowed := asked & a.host.within(limit, at); allowed != 0 {
			held |= freed.grants(ctx, wait, agent, at, policy, allowed)
		}
		return held
	}
	who := wac.Requester{IDs: agent.IDs(), Client: agent.Client(), Issuer: agent.Issuer(), Origin: a.origin}
	onSubject := asked
	if at.Path.IsACL() {
		onSubject = wac.Control
	}
	// Whatever the rules say, an owner can read and repair them.
	var held wac.Modes
	if onSubject.Cover(wac.Control) && slices.Contains(who.IDs, string(a.host.urls.owner(at.Pod))) {
		held = wac.Control
	}
	held |= policy.Grants(&who, onSubject&^held, func(group string, ids []string) bool {
		member, err := a.host.inGroup(ctx, wait, at.Pod, group, ids)
		if err != nil {
			a.ungrouped = err
		}
		return member
	})
	return onResource(at, held) & asked
}

// onResource turns modes on a subject into modes on the place: Control of a
// resource is every mode on its ACL, and nothing less is any.
func onResource(at tree.Place, modes wac.Modes) wac.Modes {
	switch {
	case !at.Path.IsACL():
		return modes
	case modes.Cover(wac.Control):
		return wac.All
	}
	return 0
}

// holds reports whether the agent has every mode of want. It waits for other
// hosts only if what is known here does not suffice.
func (a *asker) holds(ctx context.Context, at tree.Place, policy *wac.Policy, want wac.Modes) bool {
	held := a.grants(ctx, noWait(ctx), a.agent, at, policy, want)
	for held != want && a.agent.Partial() {
		a.agent, a.unasked = a.agent.Widen(ctx)
		held = a.grants(ctx, noWait(ctx), a.agent, at, policy, want)
	}
	a.ungrouped = nil
	return held == want || a.grants(ctx, ctx, a.agent, at, policy, want&^held) == want&^held
}

// known is every mode that can be shown without waiting for another host.
func (a *asker) known(ctx context.Context, v *tree.View) wac.Modes {
	policy := v.Policy()
	held := a.grants(ctx, noWait(ctx), a.agent, v.Place, policy, wac.All)
	if a.agent.Partial() && !held.Cover(policy.Distant()) {
		held |= a.grants(ctx, noWait(ctx), a.agent.Complete(noWait(ctx)), v.Place, policy, wac.All&^held)
	}
	return held
}

// need refuses unless the agent holds want on the resource of v.
func (a *asker) need(ctx context.Context, v *tree.View, want wac.Modes) error {
	if a.holds(ctx, v.Place, v.Policy(), want) {
		return nil
	}
	if v.Path.IsACL() {
		return a.refuse("control access to the resource that this ACL governs")
	}
	return a.refuse(strings.ReplaceAll(want.String(), " ", " and ") + " access to this resource")
}

// needToCreate refuses unless the agent may add to each container that gains a
// member by a write to v.
func (a *asker) needToCreate(ctx context.Context, v *tree.View) error {
	if v.Resource != nil {
		return nil
	}
	for _, container := range v.Gaining() {
		if !a.forAncestors(v).holds(ctx, v.At(container.Path), container.Policy, wac.Append) {
			return a.refuse("append access to the container that this would add to")
		}
	}
	return nil
}

// refuse names what the request lacks.
func (a *asker) refuse(lacking string) error {
	if limit := a.agent.Limit(); limit != (bridge.Limit{}) {
		return problem.New(http.StatusForbidden, "This needs %s. %s", lacking, describeLimit(limit))
	}
	if a.unasked != nil {
		return problem.New(http.StatusServiceUnavailable, "This needs %s, and the key's WebID cannot be checked now: %v.", lacking, a.unasked)
	}
	if a.ungrouped != nil {
		return problem.New(http.StatusServiceUnavailable, "This needs %s, and a group that may hold it cannot be checked now: %v.", lacking, a.ungrouped)
	}
	if a.agent.Authenticated() {
		return problem.New(http.StatusForbidden, "This needs %s, which no rule grants to %s. Ask the pod's owner for it.",
			lacking, strings.Join(a.agent.IDs(), " or "))
	}
	refusal, challenges := problem.New(http.StatusUnauthorized, "This needs %s. Sign in, or sign the request.", lacking), http.Header{}
	a.host.auth.Challenge(challenges, a.url)
	for name, values := range challenges {
		for _, value := range values {
			refusal = refusal.With(name, value)
		}
	}
	return refusal
}
