package relay

import (
	"slices"
	"strings"
	"time"

	"github.com/fiatjaf/khatru"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// authWindow is how far an AUTH event's date may be from the clock (NIP-42).
const authWindow = 10 * time.Minute

// Reader returns every key that has authenticated on the connection.
func (s *session) Reader() events.Reader {
	if keys := s.keys.Load(); keys != nil {
		return events.Reader{Keys: *keys}
	}
	return events.Reader{}
}

// authenticate answers an AUTH (NIP-42).
func (s *session) authenticate(e *nostr.Event) error {
	if err := s.chargeRequest(); err != nil {
		return err
	}
	opts, keys := &s.relay.opts, s.Reader().Keys
	switch {
	case e.Kind != nostr.KindClientAuthentication:
		return refuse("invalid: an AUTH event has kind %d", nostr.KindClientAuthentication)
	case !allTags(e, "challenge", func(value string) bool { return value == khatru.GetConnection(s.ctx).Challenge }):
		s.challenge()
		return refuse("invalid: the challenge is not the one of this connection")
	case !allTags(e, "relay", opts.URL.HasRelayAt):
		return refuse("invalid: the relay tag must be %s; if that is not this relay's address, its operator should correct --url", opts.URL.WebSocket())
	case time.Since(e.CreatedAt.Time()).Abs() > authWindow:
		return refuse("invalid: created_at is over %s from the relay's clock", authWindow)
	}
	if err := signed.Verify(e); err != nil {
		return refuse("invalid: %v", err)
	}
	if !slices.Contains(keys, e.PubKey) {
		if len(keys) >= opts.Limits.AuthKeys {
			return refuse("restricted: %d keys have authenticated on this connection (--max-auth-keys)", len(keys))
		}
		s.keys.Store(new(append(slices.Clip(keys), strings.Clone(e.PubKey))))
	}
	s.Send(`["OK","`, e.ID, `",true,""]`)
	return nil
}

// allTags reports whether e has at least one tag with that name, and all of them are
// valid. A signer may have shown its user only one of several tags, so none of them
// may be meant for another relay.
func allTags(e *nostr.Event, name string, valid func(value string) bool) (found bool) {
	for tag := range e.Tags.FindAll(name) {
		if found = valid(tag[1]); !found {
			break
		}
	}
	return found
}
