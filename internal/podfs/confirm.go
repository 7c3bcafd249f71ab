package podfs

import (
	"cmp"
	"context"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
)

// An agent is proven when its request begins, and a client can make its body take as
// long as it likes. So each attempt at a write notes the rights that it relies on. Just
// before the commit, confirm proves the credential and those rights again, and the
// transaction makes sure that nothing that this proof has read has changed.

// attempt is one try at a write, or at sending a notification.
type attempt struct {
	rights []right
	// confirmed is set once confirm has run.
	confirmed bool
}

// right is a decision that allowed something.
type right struct {
	target target
	modes  Modes
}

// rely notes that the current attempt, if there is one, needs modes on t.
func (fs *FS) rely(t target, modes Modes) {
	if fs.attempt != nil {
		fs.attempt.rights = append(fs.attempt.rights, right{t, modes})
	}
}

// retry runs do until it is not overtaken. Each run must take a new view.
func (fs *FS) retry(ctx context.Context, do func() error) error {
	return tree.Retry(ctx, func() error { return fs.try(ctx, do) })
}

// try runs one attempt. An outcome without a commit, such as a patch that does not
// match, also says something about the pod, so it too is only for one who still has access.
func (fs *FS) try(ctx context.Context, do func() error) error {
	if fs.authority != byRules {
		return do()
	}
	fs.attempt = new(attempt)
	defer func() { fs.attempt = nil }()
	err := do()
	if fs.attempt.confirmed || len(fs.attempt.rights) == 0 || err != nil && !fault.IsFinal(err) {
		return err
	}
	return cmp.Or(fs.confirm(ctx), err)
}

// confirming returns the context for the transaction of an attempt. Whoever acts as the
// owner or the server is proven by the caller, which can use readset.Require too.
func (fs *FS) confirming(ctx context.Context) context.Context {
	if fs.authority != byRules {
		return ctx
	}
	return readset.Require(ctx, fs.confirm)
}

// confirm makes sure that the agent still has the rights of the attempt. If it does not, fs
// takes the agent as it is now, and tree.ErrStale has the attempt made again.
func (fs *FS) confirm(ctx context.Context) error {
	if fs.attempt.confirmed = true; !fs.agent.Authenticated() {
		return nil
	}
	for agent := range fs.smallerAgents() {
		if readset.Try(ctx, func(ctx context.Context) bool { return fs.stillHolds(ctx, withoutWaiting(ctx), agent) }) {
			return nil
		}
	}
	if readset.Try(ctx, func(ctx context.Context) bool { return fs.stillHolds(ctx, ctx, fs.agent) }) {
		return nil
	}
	now, err := fs.agent.Recheck(readset.Waive(ctx))
	if err != nil && !bridge.Ended(err) {
		fs.noteLookupFailure(ctx, err)
	}
	switch {
	case now.Authenticated():
		fs.reduced = fs.reduced || !sameAgent(now, fs.agent)
		fs.agent = now
		return tree.ErrStale
	case bridge.Ended(err):
		fs.reduced = true
		return err
	}
	return fs.refusal(decision{verdict: unchecked, cause: uncheckable("they", err)}, "valid credentials")
}

// smallerAgents yields a key's agent with one WebID at a time, and with none. Anyone can
// list a key in their own profile. A write that depended on every such profile could be
// held up for ever by a stranger who keeps changing theirs.
func (fs *FS) smallerAgents() iter.Seq[bridge.Agent] {
	return func(yield func(bridge.Agent) bool) {
		key, signed := fs.agent.Key()
		if !signed {
			return
		}
		owner, ids := string(fs.pods.WebID(fs.pod)), fs.agent.IDs()
		if slices.Contains(ids, owner) && !yield(fs.agent.Only(owner)) || !yield(fs.agent.Only()) {
			return
		}
		// The order is random, so that a later attempt need not depend on the same profile.
		for _, i := range rand.Perm(len(ids)) {
			if id := ids[i]; id != owner && id != key.DID() && !yield(fs.agent.Only(id)) {
				return
			}
		}
	}
}

// stillHolds reports whether an agent has the rights of the attempt and is still proven. It
// waits for remote groups until wait ends, and only if nothing else grants a right.
func (fs *FS) stillHolds(ctx, wait context.Context, agent bridge.Agent) bool {
	atOnce := wait
	if wait.Err() == nil {
		atOnce = withoutWaiting(ctx)
	}
	for _, r := range fs.attempt.rights {
		// If a group cannot be read, the next attempt reports that.
		held, _ := fs.evaluate(ctx, atOnce, agent, r.target, r.modes)
		if held != r.modes && wait.Err() == nil {
			more, _ := fs.evaluate(ctx, wait, agent, r.target, r.modes&^held)
			held |= more
		}
		if held != r.modes {
			return false
		}
	}
	now, err := agent.Recheck(ctx)
	return err == nil && sameAgent(now, agent)
}

// sameAgent compares an agent with what Recheck has made of it.
func sameAgent(now, then bridge.Agent) bool {
	return len(now.IDs()) == len(then.IDs()) && now.Limit() == then.Limit()
}
