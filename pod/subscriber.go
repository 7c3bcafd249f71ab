package pod

import (
	"cmp"
	"context"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

// maxOrigin is longer than any real origin, so a value that is cut to it matches no rule.
const maxOrigin = 300

// encodeSubscriber records an agent for whichever node its socket reaches.
func encodeSubscriber(ctx context.Context, agent bridge.Agent, origin string) (notify.Memo, error) {
	agent, err := agent.Pin(ctx)
	return notify.Memo(packed.Record{}.Text(origin[:min(len(origin), maxOrigin)], string(agent.AppendMemo(nil)))), err
}

func (h *Host) recallSubscriber(memo notify.Memo) (notify.Subscriber, error) {
	r := packed.Read([]byte(memo))
	origin := r.Text()
	agent, err := h.auth.Recall([]byte(r.Text()))
	return h.subscriber(agent, origin), cmp.Or(r.Err(), err)
}

func (h *Host) subscriber(agent bridge.Agent, origin string) notify.Subscriber {
	return func(name podfs.Name) *podfs.FS { return h.core.As(name, agent).FromOrigin(origin) }
}
