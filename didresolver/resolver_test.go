package didresolver

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// oneEvent is a store that has the same event, or none, for every key and kind.
type oneEvent struct{ event *nostr.Event }

func (o oneEvent) Latest(context.Context, Key, int) (*nostr.Event, error) { return o.event, nil }

func TestClaimsFailsOnlyIfThisServerCouldNotLook(t *testing.T) {
	key := Key(testkit.NewKey(t).Public)
	for refreshErr, want := range map[error]error{
		fetch.ErrBusy: fetch.ErrBusy, fault.ErrUnavailable: fault.ErrUnavailable, errors.New("the relay is down"): nil,
	} {
		refresh := func(context.Context, Key) error { return refreshErr }
		r := New(Options{Events: oneEvent{}, Refresh: refresh})
		if _, err := r.Claims(t.Context(), key); !errors.Is(err, want) {
			t.Errorf("%v: the error is %v, want %v", refreshErr, err, want)
		}
		if _, err := r.Resolve(t.Context(), key); err != nil {
			t.Errorf("%v: there is no minimal document: %v", refreshErr, err)
		}
		r = New(Options{Events: oneEvent{&nostr.Event{}}, Refresh: refresh})
		if claims, err := r.Claims(t.Context(), key); !claims.Found || err != nil {
			t.Errorf("%v: a stored event gives %+v, %v", refreshErr, claims, err)
		}
	}
}

func TestClaimsReportsALimitOnAskingAResolver(t *testing.T) {
	release := make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer slow.Close()
	defer close(release)
	r := New(Options{Events: oneEvent{}, Resolvers: []string{slow.URL}, Fetcher: fetch.New(fetch.Options{Loopback: true})})
	_, err := r.Claims(fetch.WithWaitBudget(t.Context(), 0), testkit.NewKey(t).Public)
	if !errors.Is(err, fetch.ErrBusy) || fault.KindOf(err) != fault.Unavailable {
		t.Errorf("the error is %v", err)
	}
}
