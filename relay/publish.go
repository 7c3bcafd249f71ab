package relay

import (
	"slices"
	"strings"

	"github.com/fiatjaf/khatru"
	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip70"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// A connection's events are verified and committed side by side, up to these bounds.
const (
	maxEventsInFlight = 64
	maxBytesInFlight  = 1 << 20
)

// A large event counts as several against its address, as it does for the writer.
const (
	bytesPerEvent = 8 << 10
	tagsPerEvent  = 100
)

// publish does the checks that are cheaper than a signature, and gives khatru the
// event in a form that it cannot misread.
func (s *session) publish(m *message) ([]byte, error) {
	e, r := m.event, s.relay
	switch {
	case !r.eventsByAddress.AllowCost(s.address, 1+m.size/bytesPerEvent+len(e.Tags)/tagsPerEvent):
		return nil, refuse("rate-limited: over %d events a minute from your address (--events-per-minute)", r.opts.Rates.EventsPerAddress)
	case len(e.Tags) > r.opts.Limits.EventTags:
		return nil, refuse("invalid: more than %d tags (--max-event-tags)", r.opts.Limits.EventTags)
	case e.Kind == nostr.KindClientAuthentication:
		return nil, refuse("invalid: kind %d belongs in an AUTH message", e.Kind)
	}
	forward := append(signed.AppendJSON([]byte(`["EVENT",`), e), ']')
	switch {
	case nip70.IsProtected(*e):
		if !slices.Contains(s.Reader().Keys, e.PubKey) {
			return nil, refuse("auth-required: only its author may publish a protected event")
		}
		s.turns.Alone()
		// khatru checks NIP-70 against a single key.
		khatru.GetConnection(s.ctx).AuthedPublicKey = e.PubKey
	case nostr.IsEphemeralKind(e.Kind):
		// Nothing is stored from which a receiver could learn their order.
		s.turns.Alone()
	default:
		s.turns.Share(min(max(maxBytesInFlight/m.size, 1), maxEventsInFlight))
	}
	return forward, nil
}

// amendOK says what khatru cannot: that a duplicate is accepted, with a reason.
// It also drops khatru's count of an ephemeral event's listeners, which is 0.
func amendOK(ok string) string {
	const verdictAt = len(`["OK","`) + 64 + len(`",`)
	switch verdict := ok[verdictAt:]; {
	case strings.HasPrefix(verdict, `false,"duplicate:`):
		return ok[:verdictAt] + "true" + verdict[len("false"):]
	case strings.HasPrefix(verdict, `true,"broadcasted`):
		return ok[:verdictAt] + `true,""]`
	}
	return ok
}
