package notify

import (
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs"
)

// A check that could not be made is tried again after firstRecheck, and then after
// twice as long each time up to lastRecheck. That is about six seconds in all.
const (
	firstRecheck = 100 * time.Millisecond
	lastRecheck  = 32 * firstRecheck
)

// Subscriber returns a pod in the hands of the agent behind a socket.
type Subscriber func(podfs.Name) *podfs.FS

// mayRead checks access once. Its error is podfs.ErrUnchecked if there is no answer now,
// and podfs.ErrAccessEnded if the socket has no further use.
func mayRead(ctx context.Context, who Subscriber, event *podfs.Event) (bool, error) {
	err := who(event.Topic.Pod).CheckEvent(ctx, event)
	if podfs.IsDenied(err) || errors.Is(err, podfs.ErrNoPod) {
		return false, nil
	}
	return err == nil, err
}

// mayDeliver is mayRead for a message. While access cannot be checked, the message
// is held back. If that lasts, the error ends the socket, so that the client knows
// that it has missed something.
func mayDeliver(ctx context.Context, who Subscriber, event *podfs.Event) (bool, error) {
	for pause := firstRecheck; ; pause *= 2 {
		allowed, err := mayRead(ctx, who, event)
		if !errors.Is(err, podfs.ErrUnchecked) {
			return allowed, err
		}
		if pause > lastRecheck {
			return false, errUnchecked
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return false, context.Cause(ctx)
		}
	}
}
