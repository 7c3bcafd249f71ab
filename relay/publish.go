package relay

import (
	"slices"
	"strings"

	"github.com/fiatjaf/khatru"
	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip70"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// A connection's events are verified and committed concurrently, up to these bounds.
const (
	maxEventsInFlight = 64
	maxBytesInFlight  = 1 << 20
)

// A large event costs the database writer as much as several small ones, so it counts
// as several against its address's rate limit.
const (
	bytesPerEvent = 8 << 10
	tagsPerEvent  = 100
)

// publish runs the checks that are cheaper than verifying a signature. It returns the
// event encoded again, in a form that khatru cannot misread.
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
		s.sequencer.AcquireExclusive()
		// khatru checks NIP-70 against a single key.
		khatru.GetConnection(s.ctx).AuthedPublicKey = e.PubKey
	case nostr.IsEphemeralKind(e.Kind):
		// Ephemeral events are handled one at a time. They are not stored, so a receiver has
		// no other way to learn their order.
		s.sequencer.AcquireExclusive()
	default:
		s.sequencer.AcquireShared(min(max(maxBytesInFlight/m.size, 1), maxEventsInFlight))
	}
	return forward, nil
}

// amendOK corrects two of khatru's OK messages. A duplicate must be accepted with a
// reason, which khatru's hooks cannot express. For an ephemeral event, khatru's count
// of listeners is dropped, because it is always 0.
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
