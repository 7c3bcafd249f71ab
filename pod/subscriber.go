package pod

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
	"github.com/nostrpod/nostrpod/webid"
)

// maxOrigin is longer than any real origin, so a value that is cut to it matches no rule.
const maxOrigin = 300

// subscriber is an agent after its request has ended.
type subscriber struct {
	host   *Host
	agent  bridge.Agent
	origin string
	// proofs has the identity of each local profile by which the agent was proven.
	proofs map[webid.ID]webid.Identity
}

// encodeSubscriber records an agent for whichever node its socket reaches.
func (h *Host) encodeSubscriber(ctx context.Context, agent bridge.Agent, origin string) (notify.Memo, error) {
	memo := packed.Record{}.Text(origin[:min(len(origin), maxOrigin)], string(agent.AppendMemo(nil)))
	for _, id := range agent.IDs() {
		profile, err := h.core.Profile(ctx, webid.ID(id))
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

func (h *Host) recallSubscriber(memo notify.Memo) (_ notify.Subscriber, err error) {
	r := packed.Read([]byte(memo))
	s := &subscriber{host: h, origin: r.Text(), proofs: map[webid.ID]webid.Identity{}}
	if s.agent, err = h.auth.Recall([]byte(r.Text())); err != nil {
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

// FS implements notify.Subscriber.
func (s *subscriber) FS(ctx context.Context, name podfs.Name) (*podfs.FS, error) {
	if valid, err := s.agent.Stands(ctx); !valid || err != nil {
		return nil, cmp.Or(err, notify.ErrRevoked)
	}
	for id, then := range s.proofs {
		now, err := s.host.core.Profile(ctx, id)
		if errors.Is(err, webid.ErrNotFound) || err == nil && !s.stillProven(then, now) {
			return nil, notify.ErrRevoked
		}
		if err != nil {
			return nil, err
		}
	}
	return s.host.core.As(name, s.agent).FromOrigin(s.origin), nil
}

func (s *subscriber) stillProven(then webid.Identity, now *webid.Profile) bool {
	key, signed := s.agent.Key()
	if !signed {
		return now.Identity() == then
	}
	return now.Declares(key, time.Now()) == nil || now.Identity() == then && now.Withdrawn(key, time.Now()) == nil
}
