package pod

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
	"github.com/nostrpod/nostrpod/webid"
)

// subscriber is an agent after its request has ended.
type subscriber struct {
	host   *Host
	agent  bridge.Agent
	origin string
	// proofs has the identity of each local profile by which the agent was proven.
	proofs map[webid.ID]webid.Identity
}

// maxOrigin is beyond any scheme, host name and port.
const maxOrigin = 300

// memo writes a subscriber down, for whichever node its socket reaches.
func (a *asker) memo(ctx context.Context) (notify.Memo, error) {
	// What is cut is still too long for any rule to name it.
	memo := packed.Record{}.Text(a.origin[:min(len(a.origin), maxOrigin)], string(a.agent.AppendMemo(nil)))
	for _, id := range a.agent.IDs() {
		profile, err := a.host.Profile(ctx, webid.ID(id))
		if err != nil && !errors.Is(err, webid.ErrNotFound) {
			return "", err
		}
		if memo = memo.Bool(err == nil); err == nil {
			identity := profile.Identity()
			memo = memo.Text(string(identity[:]))
		}
	}
	return notify.Memo(memo), nil
}

func (t topics) Recall(memo notify.Memo) (_ notify.Subscriber, err error) {
	r := packed.Read([]byte(memo))
	s := &subscriber{host: t.host, origin: r.Text(), proofs: map[webid.ID]webid.Identity{}}
	if s.agent, err = t.host.auth.Recall([]byte(r.Text())); err != nil {
		return nil, err
	}
	for _, id := range s.agent.IDs() {
		if r.Bool() {
			var identity webid.Identity
			copy(identity[:], r.Text())
			s.proofs[webid.ID(id)] = identity
		}
	}
	return s, r.Err()
}

// MayRead implements notify.Subscriber.
func (s *subscriber) MayRead(ctx context.Context, topic tree.Place, former func() *wac.Policy) (bool, error) {
	if stands, err := s.agent.Stands(ctx); !stands || err != nil {
		return false, cmp.Or(err, notify.ErrLapsed)
	}
	for id, then := range s.proofs {
		now, err := s.host.Profile(ctx, id)
		if errors.Is(err, webid.ErrNotFound) || err == nil && !s.stillProven(then, now) {
			return false, notify.ErrLapsed
		}
		if err != nil {
			return false, err
		}
	}
	a := asker{host: s.host, agent: s.agent, origin: s.origin}
	if former != nil {
		return a.holds(ctx, topic, former(), wac.Read), nil
	}
	v, err := s.host.tree.Read(ctx, topic)
	if errors.Is(err, resource.ErrNoPod) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return a.holds(ctx, topic, v.Policy(), wac.Read), nil
}

func (s *subscriber) stillProven(then webid.Identity, now *webid.Profile) bool {
	key, signed := s.agent.Key()
	if !signed {
		return now.Identity() == then
	}
	return now.Declares(key, time.Now()) == nil || now.Identity() == then && now.Withdrawn(key, time.Now()) == nil
}
