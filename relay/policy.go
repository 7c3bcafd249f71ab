package relay

import (
	"context"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip13"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// checkEvent returns the reason to refuse a verified event from a client, or nil.
func (r *Relay) checkEvent(ctx context.Context, e *nostr.Event) error {
	now, policy := time.Now(), &r.opts.Policy
	if policy.MaxLead > 0 && int64(e.CreatedAt) > now.Add(policy.MaxLead).Unix() {
		return refuse("invalid: created_at is over %s ahead of the relay's clock (--max-event-lead)", policy.MaxLead)
	}
	if at, expires := events.Expiry(e); expires && at <= now.Unix() {
		return events.ErrExpired
	}
	if !r.isSmallVanishRequest(e) {
		if err := r.checkPolicy(ctx, e); err != nil {
			return err
		}
	}
	// An ephemeral event can be replayed by anyone, so it counts only against the address.
	if !nostr.IsEphemeralKind(e.Kind) && !r.eventsByKey.Allow(e.PubKey) {
		return refuse("rate-limited: over %d events a minute by this key (--key-events-per-minute)", r.opts.Rates.EventsPerKey)
	}
	return nil
}

// isSmallVanishRequest reports whether e is a request to vanish (NIP-62) that skips
// the policy. Anyone may make one, but a large one could be used to store content that
// the policy forbids.
func (r *Relay) isSmallVanishRequest(e *nostr.Event) bool {
	const largest = 4 << 10
	return events.IsVanishRequest(e, r.opts.URL.HasRelayAt) && len(signed.JSON(e)) <= largest
}

// checkPolicy applies the operator's Policy and the administrators' lists.
func (r *Relay) checkPolicy(ctx context.Context, e *nostr.Event) error {
	if err := r.refreshRules(ctx); err != nil {
		return err
	}
	now, policy := time.Now(), &r.opts.Policy
	rules := *r.rules.Load()
	var err error
	switch {
	case rules.Has(events.BannedKeys, e.PubKey) || rules.Has(events.BannedEvents, e.ID):
		return events.ErrBanned
	case policy.MaxAge > 0 && int64(e.CreatedAt) < now.Add(-policy.MaxAge).Unix():
		return refuse("invalid: created_at is over %s ago (--max-event-age)", policy.MaxAge)
	case !r.acceptsKind(rules, e.Kind):
		err = refuse("blocked: kind %d is not taken here (--relay-kinds)", e.Kind)
	default:
		err = r.checkNonMember(ctx, e)
	}
	if err != nil {
		// A remote signer's message that the server is waiting for is accepted anyway.
		if expected, err := r.hasListener(ctx, e); expected || err != nil {
			return err
		}
	}
	return err
}

// acceptsKind reports whether events of a kind are accepted. The administrators' lists
// override Policy.Kinds.
func (r *Relay) acceptsKind(rules events.Rules, kind int) bool {
	kinds, name := r.opts.Policy.Kinds, strconv.Itoa(kind)
	switch {
	case kind == nostr.KindDeletion || rules.Has(events.AllowedKinds, name):
		return true
	case rules.Has(events.DisallowedKinds, name):
		return false
	}
	return len(kinds) == 0 || slices.ContainsFunc(kinds, func(k KindRange) bool { return k.First <= kind && kind <= k.Last })
}

// checkNonMember applies the rules from which members are exempt.
func (r *Relay) checkNonMember(ctx context.Context, e *nostr.Event) error {
	policy := &r.opts.Policy
	if !policy.MembersOnly && policy.MinPoW == 0 {
		return nil
	}
	if member, err := r.isMember(ctx, e.PubKey); member || err != nil {
		return err
	}
	if work := proofOfWork(e); work < policy.MinPoW {
		return refuse("pow: difficulty %d is less than %d (--min-pow)", work, policy.MinPoW)
	}
	if !policy.MembersOnly {
		return nil
	}
	isRelevant := r.tagsMember
	if e.Kind == nostr.KindDeletion {
		isRelevant = r.hasEventsHere
	}
	if allowed, err := isRelevant(ctx, e); allowed || err != nil {
		return err
	}
	return refuse("restricted: this relay takes only events by its members or addressed to them (--relay-writes)")
}

// proofOfWork returns an event's difficulty (NIP-13). An id that is better by luck
// than the target in the nonce tag counts only as that target.
func proofOfWork(e *nostr.Event) int {
	work := nip13.Difficulty(e.ID)
	if tag := e.Tags.Find("nonce"); len(tag) > 2 {
		if target, err := strconv.Atoi(tag[2]); err == nil {
			return min(work, max(target, 0))
		}
	}
	return work
}

func (r *Relay) isMember(ctx context.Context, pubkey string) (bool, error) {
	if !signed.IsHex(pubkey, 64) {
		return false, nil
	}
	var key didresolver.Key
	_, _ = hex.Decode(key[:], []byte(pubkey)) // Checked above.
	switch rules := r.rules.Load(); {
	case rules.Has(events.BannedKeys, pubkey):
		return false, nil
	case rules.Has(events.AllowedKeys, pubkey) || slices.Contains(r.opts.Admins, key):
		return true, nil
	case r.opts.Members == nil:
		return false, nil
	}
	return r.opts.Members.IsMember(ctx, key)
}

// maxAddressees bounds the membership look-ups for one event. An event that tags more
// keys is a follow list or spam, and not a message to any of them.
const maxAddressees = 100

func (r *Relay) tagsMember(ctx context.Context, e *nostr.Event) (bool, error) {
	tags := slices.Collect(e.Tags.FindAll("p"))
	if len(tags) > maxAddressees {
		return false, nil
	}
	for _, tag := range tags {
		if member, err := r.isMember(ctx, tag[1]); member || err != nil {
			return member, err
		}
	}
	return false, nil
}

// hasEventsHere reports whether e's author has anything here to delete.
func (r *Relay) hasEventsHere(ctx context.Context, e *nostr.Event) (bool, error) {
	written := events.Query{Filter: events.Everything(), Reader: events.Reader{Operator: true}, Time: new(r.opts.Limits.QueryTime)}
	written.Limit = 1
	received := written
	written.Authors = []string{e.PubKey}
	received.Kinds, received.Tags = []int{nostr.KindGiftWrap}, []events.TagFilter{{Letter: 'p', Values: written.Authors}}
	found := false
	markFound := func(events.Record) error { found = true; return nil }
	err := errors.Join(r.opts.Store.Query(ctx, written, markFound), r.opts.Store.Query(ctx, received, markFound))
	return found, err
}

// members returns, in hex, the keys whose events are always kept. They include every key
// for which isMember is true, and members who are banned.
func (r *Relay) members(ctx context.Context) ([]string, error) {
	keys := slices.Clone(r.opts.Admins)
	if r.opts.Members != nil {
		more, err := r.opts.Members.Members(ctx)
		if err != nil {
			return nil, err
		}
		keys = append(keys, more...)
	}
	members := slices.Collect(maps.Keys((*r.rules.Load())[events.AllowedKeys]))
	for _, key := range keys {
		members = append(members, key.Hex())
	}
	return members, nil
}
