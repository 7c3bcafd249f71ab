package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/kind0"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/webid"
)

// onEach runs work on every relay at once, and returns the failures, each with its relay's address.
func onEach(ctx context.Context, relays []string, work func(ctx context.Context, i int, conn *relayclient.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	failures := make([]error, len(relays))
	var all sync.WaitGroup
	for i, relay := range relays {
		all.Go(func() {
			conn, err := relayclient.Dial(ctx, relay)
			if err == nil {
				defer conn.Close()
				err = work(ctx, i, conn)
			}
			if err != nil {
				failures[i] = fmt.Errorf("%s: %w", relay, err)
			}
		})
	}
	all.Wait()
	return errors.Join(failures...)
}

// FindProfile returns key's newest kind 0 on the relays, or nil. Every relay
// must answer, since a silent one might hold the newest.
func FindProfile(ctx context.Context, relays []string, key didresolver.Key) (*nostr.Event, error) {
	found := make([][]*nostr.Event, len(relays))
	err := onEach(ctx, relays, func(ctx context.Context, i int, conn *relayclient.Conn) (err error) {
		found[i], err = conn.Query(ctx, nostr.Filter{Authors: []string{key.Hex()}, Kinds: []int{nostr.KindProfileMetadata}})
		return err
	})
	return kind0.Newest(slices.Concat(found...)), err
}

// Publish sends event to every relay.
func Publish(ctx context.Context, relays []string, event *nostr.Event) error {
	return onEach(ctx, relays, func(ctx context.Context, _ int, conn *relayclient.Conn) error { return conn.Publish(ctx, event) })
}

// Claim returns a signed kind 0 that names id and keeps the rest of old.
func (s Secret) Claim(old *nostr.Event, id webid.ID) (*nostr.Event, error) {
	event, err := kind0.Claim(old, id)
	if err != nil || event == old {
		return event, err
	}
	return event, event.Sign(s.hex())
}
